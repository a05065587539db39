/** Looks a few lines ahead to tell one layout from another. `undefined` means "wait for more". */
import { TAB } from './characters.ts';
import type { TextWindow } from './text-window.ts';

const LINES_TO_JUDGE_BY = 50;
const JSON_START = /^\s*[[{][\s[{]*(["\]}]|$)/;

const ARRAY_START = /^\[\s*([[\]{"\d-]|true|false|null|$)/;

const MAGIC_NUMBERS: [string, string][] = [
  ['PAR1', 'a Parquet file'],
  ['Obj\x01', 'an Avro file inside gzip'],
  ['PK\x03\x04', 'a zip archive or a spreadsheet'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd'],
  ['\xfd7zXZ', 'compressed with xz'],
  ['BZh9', 'compressed with bzip2'],
];

/** What the input is instead, if it is plainly not JSON; otherwise false. */
export function foreignFormat(window: TextWindow): string | false | undefined {
  const lines: string[] = [];
  for (const line of window.linesAhead(LINES_TO_JUDGE_BY)) {
    if (line === undefined) return undefined;
    const known = lines.length === 0 && MAGIC_NUMBERS.find(([magic]) => line.startsWith(magic));
    if (known) return known[1];
    if (JSON_START.test(line)) return false;
    lines.push(line);
  }
  const [first = ''] = lines;
  if (Buffer.from(lines.join(''), 'latin1').some(isBinary)) return 'binary data';
  if (first.startsWith('<')) return 'XML or HTML';
  if (lines.length > 1 && /[,;|\t]/.test(first) && !/[[\]{}]/.test(first)) return 'CSV';
  return lines.length === LINES_TO_JUDGE_BY && 'some other text';
}

function isBinary(byte: number): boolean {
  return byte < TAB || byte === 0xff;
}

/**
 * Whether the `[` that starts the input opens an array of records, rather than a bad first line of
 * JSON Lines. In an array, a line that is a whole object is followed by a comma or a bracket.
 */
export function opensArray(window: TextWindow): boolean | undefined {
  const [first] = window.linesAhead(1);
  if (first !== undefined && !ARRAY_START.test(first)) return false;
  let afterObject = false;
  for (const line of window.linesAhead(LINES_TO_JUDGE_BY)) {
    if (line === undefined) return undefined;
    if (afterObject) return /^\s*[,\]}]/.test(line);
    if (/^\s*[{"]/.test(line) && line.endsWith('},')) return true;
    afterObject = line.startsWith('{') && line.endsWith('}');
  }
  return !afterObject;
}

/** Whether an object that is open at the end of its first line is pretty-printed, not cut short. */
export function looksPrettyPrinted(window: TextWindow): boolean | undefined {
  const lines = [...window.linesAhead(2)];
  if (lines.includes(undefined)) return undefined;
  const [first, second = ''] = lines;
  const signs = [first === '{', /^\s+[^\s{]/.test(second), /^\s*".*"\s*:/.test(second)];
  return signs.filter(Boolean).length >= 2;
}
