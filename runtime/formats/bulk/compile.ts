/** Compiles `assembly/` for `npm run generate`. Nothing that a pod runs imports this. */
import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

export const COMPILED_PATH = join(import.meta.dirname, 'compiled.ts');

const HEADING = '// Made from assembly/ by `npm run generate`.';
const OPTIONS = ['-O3', '--noAssert', '--runtime', 'stub', '--use', 'abort=', '--enable', 'simd'];

/** The text of `compiled.ts`. */
export async function compileAssembly(): Promise<string> {
  // Importing the compiler would bring its global types into this project.
  const compiler = createRequire(import.meta.url).resolve('assemblyscript/bin/asc.js');
  const folder = await mkdtemp(join(tmpdir(), 'frazil-assembly-'));
  const binary = join(folder, 'bulk.wasm');
  try {
    const args = [compiler, 'assembly/index.ts', '--outFile', binary, ...OPTIONS];
    await promisify(execFile)(process.execPath, args, { cwd: import.meta.dirname });
    return `${HEADING}\nexport const COMPILED: string =\n  '${await readFile(binary, 'base64')}';\n`;
  } finally {
    await rm(folder, { recursive: true });
  }
}
