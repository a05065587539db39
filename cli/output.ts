import { isUtf8 } from 'node:buffer';
import { LosslessNumber } from 'lossless-json';
import type { Plain } from '../runtime/tools/query/values.ts';
import { eraseProgress } from './progress.ts';

let isOutputClosed = false;

export function hasReaderLeft(): boolean {
  return isOutputClosed;
}

/** Writes to standard output, at the pace of whoever reads it. */
export function print(text: string): Promise<void> {
  eraseProgress();
  return new Promise((resolve) =>
    process.stdout.write(text, (error) => {
      isOutputClosed ||= Boolean(error);
      resolve();
    }),
  );
}

/** Records may hold anything; a terminal must not take it for commands, nor reorder a line for it. */
export function printable(text: string): string {
  return text.replaceAll(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, (character) => {
    const escaped = JSON.stringify(character).slice(1, -1);
    const code = character.charCodeAt(0).toString(16).padStart(4, '0');
    return escaped === character ? `\\u${code}` : escaped;
  });
}

/** Numbers keep all their digits. Bytes are base64 unless another spelling is given. */
export function toJson(
  value: Plain,
  spellBytes = (bytes: Buffer): string => bytes.toString('base64'),
): string {
  if (typeof value === 'bigint' || value instanceof LosslessNumber) return value.toString();
  if (value === null || typeof value !== 'object') return JSON.stringify(value);
  if (value instanceof Uint8Array) return JSON.stringify(spellBytes(Buffer.from(value)));
  if (Array.isArray(value)) return `[${value.map((item) => toJson(item, spellBytes)).join(',')}]`;
  const members = Object.entries(value).map(
    ([name, item]) => `${JSON.stringify(name)}:${toJson(item, spellBytes)}`,
  );
  return `{${members.join(',')}}`;
}

export function readableBytes(bytes: Buffer): string {
  return isUtf8(bytes) ? bytes.toString() : `0x${bytes.toString('hex')}`;
}

export function cellText(value: Plain): string {
  if (value === null) return 'NULL';
  if (value instanceof Uint8Array) return printable(readableBytes(Buffer.from(value)));
  return printable(typeof value === 'string' ? value : toJson(value, readableBytes));
}

function isNumber(value: Plain | undefined): boolean {
  return typeof value === 'number' || typeof value === 'bigint' || value instanceof LosslessNumber;
}

/** A wider cell runs over its column rather than widening it. */
const MAX_COLUMN_WIDTH = 80;

/** Lays rows out in columns as wide as the first rows need, so that a long result can be streamed. */
export class TableLayout {
  readonly #columns: { name: string; width: number; numeric: boolean }[];

  constructor(names: string[], firstRows: Plain[][]) {
    this.#columns = names.map((name, index) => {
      const widths = [name, ...firstRows.map((row) => row[index] ?? null)].map(
        (cell) => cellText(cell).length,
      );
      const width = Math.min(
        widths.reduce((a, b) => Math.max(a, b)),
        MAX_COLUMN_WIDTH,
      );
      return { name, width, numeric: firstRows.some((row) => isNumber(row[index])) };
    });
  }

  header(): string {
    return this.lines([
      this.#columns.map(({ name }) => name),
      this.#columns.map(({ width }) => '-'.repeat(width)),
    ]);
  }

  lines(rows: Plain[][]): string {
    const line = (row: Plain[]): string[] =>
      this.#columns.map(({ width, numeric }, index) => {
        const text = cellText(row[index] ?? null);
        return numeric ? text.padStart(width) : text.padEnd(width);
      });
    return rows.map((row) => `${line(row).join('  ').trimEnd()}\n`).join('');
  }
}

export function formatTable(names: string[], rows: Plain[][]): string {
  const layout = new TableLayout(names, rows);
  return layout.header() + layout.lines(rows);
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
