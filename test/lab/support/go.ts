import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache.ts';
import { run } from './process.ts';

export interface GoProgram {
  name: string;
  /** The import path of its main package. */
  main: string;
  /** The `require` and `replace` lines of the module that builds it. */
  directives: string[];
}

/** Builds a Go program and returns the path of its binary. */
export async function goBinary(definition: GoProgram): Promise<string> {
  const { name, main, directives } = definition;
  const folder = await cached(name, definition, async (cwd) => {
    await writeFile(join(cwd, 'go.mod'), [`module lab/${name}`, ...directives, ''].join('\n'));
    const args = ['build', '-mod=mod', '-o', name, main];
    await run({ program: 'go', args, cwd, env: { CGO_ENABLED: '0' } });
  });
  return join(folder, name);
}
