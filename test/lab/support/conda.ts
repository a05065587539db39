import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cached, exclusively } from './cache.ts';
import { run } from './process.ts';
import { pythonWith } from './python.ts';

const MICROMAMBA = 'micromamba=2.9.0';

/** The path of a program in a conda-forge package, which is given as `name=version`. */
export async function condaProgram(spec: string, program: string): Promise<string> {
  const name = spec.replace(/=.*/, '');
  return join(await cached(name, spec, (draft) => installConda(spec, draft)), 'bin', program);
}

/** Replaces `folder` with a package and its dependencies. Paths inside them lead to `runsFrom`. */
export async function installConda(spec: string, folder: string, runsFrom = folder): Promise<void> {
  await rm(folder, { recursive: true, force: true });
  const place = [`--prefix=${folder}`, `--relocate-prefix=${runsFrom}`];
  const source = ['--override-channels', '--channel=conda-forge', spec];
  const command = { program: await micromamba(), args: ['create', '--yes', ...place, ...source] };
  // Its package cache is shared by every install.
  await exclusively('conda', () => run(command));
}

/** The machine's own, or else conda-forge's. Debian 12 has no package of it. */
async function micromamba(): Promise<string> {
  const program = 'micromamba';
  const isOnPath = await run({ program, args: ['--version'] }).then(Boolean, () => false);
  if (isOnPath) return program;
  const folder = await cached(program, MICROMAMBA, async (draft) => {
    const python = await pythonWith('rattler', ['py-rattler==0.28.0']);
    const script = fileURLToPath(new URL('../python/conda_install.py', import.meta.url));
    await run({ program: python, args: ['-B', script, MICROMAMBA, draft] });
  }).catch((cause) => {
    throw new Error('The lab could not install micromamba. Put it on the PATH.', { cause });
  });
  return join(folder, 'bin', program);
}
