/** The image's Node, for the processes that lab suites start. */
import { join } from 'node:path';
import { cached } from '../support/cache.ts';
import { run } from '../support/process.ts';

/** The first is where npm's `node` package gets its binary. */
export const NODE_PACKAGES = [`node-linux-${process.arch}@24.24.0`, 'npm@11.19.1'];

export async function installNode(prefix: string): Promise<void> {
  const args = ['install', '--global', `--prefix=${prefix}`, '--ignore-scripts', ...NODE_PACKAGES];
  await run({ program: 'npm', args });
}

/** Vitest calls this before the lab's suites. */
export async function setup(): Promise<void> {
  if (process.platform !== 'linux') return;
  process.env.FRAZIL_TEST_NODE ??= join(
    await cached('node', NODE_PACKAGES, installNode),
    'bin/node',
  );
}
