import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache.ts';
import { run } from './process.ts';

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
  await run({ program: 'micromamba', args: ['create', '--yes', ...place, ...source] });
}
