/** Installs the package outside the checkout, as a user would. */
import { cp, mkdir, readdir, symlink, writeFile } from 'node:fs/promises';
import { delimiter, dirname, join } from 'node:path';
import { baseFiles } from '../lab/image/base.ts';
import { run } from '../lab/support/process.ts';
import { ROOT } from '../support/built-cli.ts';

/** The folder of each Node's `node` and `npm`. */
export async function nodes(): Promise<string[]> {
  return [dirname(process.execPath), join(await baseFiles(), 'usr/local/bin')];
}

/** From a copy, since packing rebuilds dist/. */
export async function pack(folder: string): Promise<{ tarball: string; files: string[] }> {
  const cwd = join(folder, 'source');
  const skipped = ['.git', '.demo', 'node_modules'];
  for (const name of (await readdir(ROOT)).filter((each) => !skipped.includes(each)))
    await cp(join(ROOT, name), join(cwd, name), { recursive: true });
  await symlink(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  const tarball = join(
    cwd,
    (await run({ program: 'npm', args: ['pack', '--silent'], cwd })).trim(),
  );
  const listing = await run({ program: 'tar', args: ['tzf', tarball] });
  return {
    tarball,
    files: listing
      .trim()
      .split('\n')
      .map((path) => path.replace('package/', '')),
  };
}

/** Gives a function that runs a program in the new project. */
export async function install(source: string, cwd: string, node: string) {
  const env = { PATH: [node, process.env.PATH].join(delimiter) };
  const inProject = (program: string, ...args: string[]) => run({ program, args, cwd, env });
  await mkdir(cwd, { recursive: true });
  await writeFile(join(cwd, 'package.json'), '{"private": true}');
  await inProject('npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', source);
  return inProject;
}
