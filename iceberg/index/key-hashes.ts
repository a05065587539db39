/** Turns rows into records: the 128-bit hash of a row's key, its file and position, and its version. */
import { randomBytes } from 'node:crypto';
import { type Chunk, forEachChunk } from '../parquet/chunks.ts';
import { FILE_NUMBER, ROW_NUMBER } from '../parquet/reader.ts';
import { duckdbType, quoteIdentifier } from '../parquet/sql.ts';
import type { Workspace } from '../parquet/workspace.ts';
import { decimalOf, type Field } from '../spec/types.ts';
import { release } from '../release.ts';
import { compareNumerals } from './numerals.ts';
import { BATCH_RECORDS, KEY_WORDS, Records } from './records.ts';

/** The words of a record that follow its key. */
export const FILE = KEY_WORDS;
export const ROW = FILE + 1;
const VERSION = ROW + 1;

/** No hash leaves the process, so nobody can prepare two keys that share one. */
const SALT = randomBytes(6).toString('base64url');
const TEXT_WORDS = 16;
/** The first byte of a null's sort key. */
const NULL_MARK = 1;
const [MINUS, NINE] = [0x2d, 0x39];

export interface KeyColumns {
  key: Field[];
  version?: Field | undefined;
}

export function fieldsOf({ key, version }: KeyColumns): Field[] {
  return version && !key.some(({ id }) => id === version.id) ? [...key, version] : key;
}

export function widthOf({ version }: KeyColumns): number {
  if (!version) return VERSION;
  if (['VARCHAR', 'BLOB'].includes(duckdbType(version.type))) return VERSION + TEXT_WORDS;
  return VERSION + (version.type === 'uuid' || decimalOf(version.type) ? 5 : 3);
}

/** Bytes that compare as the values do, where nulls are equal. Text in the list keeps them a BLOB. */
export function sortKeyOf(values: string[]): string {
  return `create_sort_key(${values.map((value) => `${value}, 'ASC NULLS FIRST'`).join(', ')})`;
}

/** How a key becomes four words: the columns that DuckDB gives, and what puts a row's into a record. */
interface Digest {
  sql: string[];
  put: (chunk: Chunk, firstColumn: number) => (words: Uint32Array, at: number, row: number) => void;
}

function digestOf(key: Field[]): Digest {
  const names = key.map(({ name }) => quoteIdentifier(name));
  const isInteger = key.length === 1 && key.every(({ type }) => type === 'int' || type === 'long');
  return isInteger ? wholeInteger(names.join()) : md5Of(names);
}

function md5Of(names: string[]): Digest {
  return {
    sql: [`md5_number(${sortKeyOf([`'${SALT}'`, ...names])})`],
    put(chunk, column) {
      const hashes = chunk.words(column, KEY_WORDS);
      return (words, at, row) => {
        for (let word = 0; word < KEY_WORDS; word++)
          words[at + word] = hashes[KEY_WORDS * row + word] ?? 0;
      };
    },
  };
}

/** The commonest key fits as it is, behind a cheap hash that spreads the records. */
function wholeInteger(name: string): Digest {
  return {
    sql: [`hash(${name}::BIGINT)`, `coalesce(${name}, 0)::BIGINT`, `(${name} IS NULL)::UINTEGER`],
    put(chunk, column) {
      const [hashes, values, nulls] = [
        chunk.words(column, 2),
        chunk.words(column + 1, 2),
        chunk.words(column + 2),
      ];
      return (words, at, row) => {
        words[at] = hashes[2 * row] ?? 0;
        words[at + 1] = values[2 * row] ?? 0;
        words[at + 2] = values[2 * row + 1] ?? 0;
        words[at + 3] = nulls[row] ?? 0;
      };
    },
  };
}

export interface HashRequest extends KeyColumns {
  /** A query of the columns, with `FILE_NUMBER` and `ROW_NUMBER`. */
  rows: string;
  /** The number that a row's record is to have for its file, or undefined to leave the row out. */
  numberOf?: (file: number, row: number) => number | undefined;
}

/** Gives the records in sorted batches, each valid during its call, and returns how many rows were read. */
export async function hashKeys(
  workspace: Workspace,
  request: HashRequest,
  take: (sorted: Records) => void,
): Promise<number> {
  const { key, version, rows, numberOf = (file: number): number => file } = request;
  const { sql, put } = digestOf(key);
  const columns = [
    ...[FILE_NUMBER, ROW_NUMBER].map((name) => `${name}::UINTEGER`),
    ...sql,
    ...(version ? [sortKeyOf([quoteIdentifier(version.name), "''"])] : []),
  ];
  const batch = new Records(widthOf(request));
  let count = 0;
  await forEachChunk(workspace, { columns, from: rows }, (chunk) => {
    const [files, positions, putKey] = [chunk.words(0), chunk.words(1), put(chunk, 2)];
    const versions = version && chunk.blobs(columns.length - 1);
    if (batch.count + chunk.rows > BATCH_RECORDS) take(batch.takeSorted());
    for (let row = 0; row < chunk.rows; row++) {
      const position = positions[row] ?? 0;
      const number = numberOf(files[row] ?? 0, position);
      if (number === undefined) continue;
      const at = batch.add();
      const { words } = batch;
      putKey(words, at, row);
      words[at + FILE] = number;
      words[at + ROW] = position;
      const bytes = versions?.[row];
      if (bytes) putVersion(words, at + VERSION, at + batch.width, bytes);
    }
    count += chunk.rows;
  });
  if (batch.count > 0) take(batch.takeSorted());
  release(batch.words);
  return count;
}

/** With the first byte highest, so that words compare as bytes do. A long text is cut. */
function putVersion(words: Uint32Array, from: number, to: number, bytes: Uint8Array): void {
  for (let at = from, byte = 0; at < to; at++) {
    let word = 0;
    for (const end = byte + 4; byte < end; byte++)
      word = (word << 8) | (byte < bytes.length ? (bytes[byte] ?? 0) : 0);
    words[at] = word;
  }
}

/** A text's sort key has a mark, each byte plus one, and a zero. Undefined unless all are a numeral's. */
function numeralAt(words: Uint32Array, at: number): string | undefined {
  let text = '';
  for (let place = 1; place < 4 * TEXT_WORDS; place++) {
    const byte = (((words[at + (place >> 2)] ?? 0) >>> (24 - 8 * (place & 3))) & 0xff) - 1;
    if (byte < 0) break;
    if (byte < MINUS || byte > NINE) return undefined;
    text += String.fromCharCode(byte);
  }
  return text;
}

type NewerTest = (
  change: Uint32Array,
  at: number,
  stored: Uint32Array,
  storedAt: number,
) => boolean | undefined;

/**
 * Makes a test of whether a stored row's version is above that of a change. It gives undefined for
 * texts of which too little is kept to tell. A change with no version replaces any row.
 */
export function newerTest(width: number, isText = false): NewerTest {
  const mayBeCut = width === VERSION + TEXT_WORDS;
  const byBytes: NewerTest = (change, at, stored, storedAt) => {
    if (width === VERSION || (change[at + VERSION] ?? 0) >>> 24 === NULL_MARK) return false;
    for (let word = VERSION; word < width; word++) {
      const difference = (stored[storedAt + word] ?? 0) - (change[at + word] ?? 0);
      if (difference !== 0) return difference > 0;
    }
    return mayBeCut && change[at + width - 1] !== 0 ? undefined : false;
  };
  if (!isText) return byBytes;
  return (change, at, stored, storedAt) => {
    const next = numeralAt(change, at + VERSION);
    const last = next && numeralAt(stored, storedAt + VERSION);
    if (!next || !last) return byBytes(change, at, stored, storedAt);
    if (Math.max(next.length, last.length) === 4 * TEXT_WORDS - 1) return undefined;
    const order = compareNumerals(last, next);
    return order === undefined ? byBytes(change, at, stored, storedAt) : order > 0;
  };
}
