/** The release that both promises are made to, built from its own source and locked dependencies. */
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from '../lab/support/cache.ts';
import { run } from '../lab/support/process.ts';
import { ROOT } from '../support/built-cli.ts';

export const RELEASE = '69080196842aedd109265b590d1be279fe19cb0b';

/** The release's tree, with `dist` and `node_modules`. The first call needs the git history. */
export function releaseFolder(): Promise<string> {
  return cached('release', RELEASE, async (cwd) => {
    const archive = join(cwd, 'release.tar');
    await run({ program: 'git', args: ['archive', '--output', archive, RELEASE], cwd: ROOT }).catch(
      (cause) => {
        const remedy = 'in a shallow clone, run git fetch --unshallow';
        throw new Error(`The release is built from commit ${RELEASE}; ${remedy}`, { cause });
      },
    );
    await run({ program: 'tar', args: ['--extract', '--file', archive], cwd });
    await rm(archive);
    await run({ program: 'npm', args: ['ci', '--include=dev', '--ignore-scripts'], cwd });
    await run({ program: 'npm', args: ['run', 'build'], cwd });
  });
}

/** The path of the release's compiled command, as `builtCli` gives today's. */
export async function releaseCli(): Promise<string> {
  return join(await releaseFolder(), 'dist/cli/main.js');
}
