/** CSV (RFC 4180) in which text stays text when a spreadsheet opens it. */
import { LosslessNumber } from 'lossless-json';
import type { Plain } from '../runtime/tools/query/values.ts';
import { toJson } from './output.ts';

/** A spreadsheet would run it, or drop its apostrophe. */
const FORMULA = /^(?:\s*[=+\-@＝＋－＠]|['\t\r\n])/;
/** A spreadsheet would make a number, a date, a truth value or an error of it. */
const VALUE = /^\s*(?:[$€£(.]*\d[\d\s.,:/%)-]*(?:e[+-]?\d+|[ap]m)?|true|false|#[\w/]+[!?]?)\s*$/i;

/** @param isText for each cell, whether its column is of text */
export function csvLine(row: Plain[], isText: boolean[]): string {
  return `${row.map((value, at) => cellOf(value, isText[at] ?? true)).join(',')}\r\n`;
}

/** Null is an empty cell, and empty text a pair of quotes. */
function cellOf(value: Plain, isText: boolean): string {
  if (value === null) return '';
  if (value instanceof LosslessNumber || !['string', 'object'].includes(typeof value))
    return toJson(value);
  const isBytes = value instanceof Uint8Array;
  const text =
    typeof value === 'string'
      ? value
      : isBytes
        ? Buffer.from(value).toString('base64')
        : toJson(value);
  const isAtRisk = FORMULA.test(text) || ((isText || isBytes) && VALUE.test(text));
  return `"${isAtRisk ? "'" : ''}${text.replaceAll('"', '""')}"`;
}
