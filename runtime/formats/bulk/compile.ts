/** Compiles `assembly/` for `npm run generate`. Nothing that a pod runs imports this. */
import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { SHARED_PAGES } from './kinds.ts';

export const COMPILED_PATH = join(import.meta.dirname, 'compiled.ts');

const HEADING = '// Made from assembly/ by `npm run generate`.';
const OPTIONS = ['-O3', '--noAssert', '--runtime', 'stub', '--use', 'abort=', '--enable', 'simd'];
const SHARED_OPTIONS = [
  ...['--enable', 'threads', '--importMemory', '--sharedMemory', '--zeroFilledMemory'],
  ...['--maximumMemory', String(SHARED_PAGES)],
];

/** The text of `compiled.ts`. */
export async function compileAssembly(): Promise<string> {
  const [own, shared] = await Promise.all([compile([]), compile(SHARED_OPTIONS)]);
  const constant = (name: string, text: string): string =>
    `export const ${name}: string =\n  '${text}';\n`;
  return `${HEADING}\n${constant('COMPILED', own)}${constant('COMPILED_SHARED', shared)}`;
}

/** In Base64. */
async function compile(moreOptions: string[]): Promise<string> {
  // Importing the compiler would bring its global types into this project.
  const compiler = createRequire(import.meta.url).resolve('assemblyscript/bin/asc.js');
  const folder = await mkdtemp(join(tmpdir(), 'frazil-assembly-'));
  const binary = join(folder, 'bulk.wasm');
  try {
    const args = [compiler, 'assembly/index.ts', '--outFile', binary, ...OPTIONS, ...moreOptions];
    await promisify(execFile)(process.execPath, args, { cwd: import.meta.dirname });
    return await readFile(binary, 'base64');
  } finally {
    await rm(folder, { recursive: true });
  }
}
