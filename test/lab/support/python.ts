import { join } from 'node:path';
import { cached } from './cache.ts';
import { run } from './process.ts';

/**
 * Makes a virtual environment and returns its interpreter. The environment moves once it is
 * complete, which breaks its console scripts: run modules with `-m`.
 */
export async function pythonWith(name: string, requirements: string[]): Promise<string> {
  const version = await run({ program: 'python3', args: ['--version'] });
  const folder = await cached(name, [version, requirements], async (draft) => {
    await run({ program: 'python3', args: ['-m', 'venv', draft] });
    await run({
      program: interpreterIn(draft),
      args: ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', ...requirements],
    });
  });
  return interpreterIn(folder);
}

const interpreterIn = (folder: string) => join(folder, 'bin', 'python');
