/** Finds and reads the files that `-f` names. */
import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { messageOf } from '../iceberg/errors.ts';
import { fileProblem } from './problems.ts';
import type { Problem } from './problems.ts';
import { decodeText, EncodingError } from './text-encoding.ts';
import { sizeBytes } from './units.ts';

const MAX_FILE_SIZE = '8Mi';
const STANDARD_INPUT = '-';

export interface SpecFile {
  file: string;
  text: string;
}

/** A file that is named twice is read once. One that cannot be read gives a problem instead. */
export async function readSpecFiles(paths: string[], problems: Problem[]): Promise<SpecFile[]> {
  const unique = new Map<string, string>();
  for (const path of paths) {
    try {
      for (const file of await filesAt(path)) unique.set(resolve(file), file);
    } catch (error) {
      problems.push(unreadable(path, error));
    }
  }

  const files: SpecFile[] = [];
  for (const path of unique.values()) {
    const file = path === STANDARD_INPUT ? '<stdin>' : path;
    try {
      files.push({ file, text: decodeText(await readBounded(path)) });
    } catch (error) {
      problems.push(unreadable(file, error));
    }
  }
  return files;
}

export async function filesAt(path: string): Promise<string[]> {
  if (path === STANDARD_INPUT || !(await stat(path)).isDirectory()) return [path];
  const names = (await readdir(path)).filter((name) => /^[^.].*\.ya?ml$/i.test(name));
  if (names.length === 0) throw new Error('the folder holds no .yaml or .yml files');
  return names.sort().map((name) => join(path, name));
}

async function readBounded(path: string): Promise<Buffer> {
  const stream: AsyncIterable<Buffer> =
    path === STANDARD_INPUT ? process.stdin : createReadStream(path);
  const chunks: Buffer[] = [];
  let room = sizeBytes(MAX_FILE_SIZE);
  for await (const chunk of stream) {
    room -= chunk.length;
    if (room < 0) throw new Error(`a file of resources may be ${MAX_FILE_SIZE} at most`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function unreadable(file: string, error: unknown): Problem {
  if (error instanceof EncodingError) {
    return { file, line: error.line, column: 1, field: '', message: error.message };
  }
  const missing = error instanceof Error && 'code' in error && error.code === 'ENOENT';
  return fileProblem(file, missing ? 'no such file or folder' : messageOf(error));
}
