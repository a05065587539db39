import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache.ts';
import { run } from './process.ts';

// Static binaries, which need no C compiler.
const env = { CGO_ENABLED: '0' };

export interface GoProgram {
  name: string;
  /** The import path of its main package. */
  main: string;
  /** The `require` and `replace` lines of the module that builds it. */
  directives: string[];
  /** Values that the linker gives to string variables, by their full names. */
  variables?: Record<string, string>;
}

/** Builds a Go program and returns the path of its binary. */
export async function goBinary(definition: GoProgram): Promise<string> {
  const { name, main, directives, variables = {} } = definition;
  const folder = await cached(name, definition, async (cwd) => {
    await writeFile(join(cwd, 'go.mod'), [`module lab/${name}`, ...directives, ''].join('\n'));
    const stamps = Object.entries(variables).map(([variable, value]) => `-X ${variable}=${value}`);
    const args = ['build', '-mod=mod', `-ldflags=-s ${stamps.join(' ')}`, '-o', name, main];
    await run({ program: 'go', args, cwd, env });
  });
  return join(folder, name);
}

/** For a program whose own module builds it as it stands. `main` ends in `/name@version`. */
export async function goInstall(name: string, main: string): Promise<string> {
  const folder = await cached(name, main, async (cwd) => {
    const args = ['install', '-ldflags=-s', main];
    await run({ program: 'go', args, cwd, env: { ...env, GOBIN: cwd } });
  });
  return join(folder, name);
}
