/** The image's Node, for the processes that lab suites start. */
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from '../support/cache.ts';
import { run } from '../support/process.ts';

export const NODE_PACKAGE = 'nodejs=24.16.0';

/** conda-forge's Node and npm, which still run when their folder is moved. It replaces `prefix`. */
export async function installNode(prefix: string): Promise<void> {
  await rm(prefix, { recursive: true, force: true });
  const source = ['--override-channels', '--channel=conda-forge', NODE_PACKAGE];
  await run({ program: 'micromamba', args: ['create', '--yes', `--prefix=${prefix}`, ...source] });
}

/** Vitest calls this before the lab's suites. */
export async function setup(): Promise<void> {
  if (process.platform !== 'linux') return;
  process.env.FRAZIL_TEST_NODE ??= join(
    await cached('node', NODE_PACKAGE, installNode),
    'bin/node',
  );
}
