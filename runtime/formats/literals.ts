/** The rules for values: text becomes a value of a type exactly, or not at all. */
import {
  decimalOf,
  fixedLengthOf,
  type Literal,
  type PrimitiveType,
} from '../../iceberg/spec/types.ts';
import { badValue } from '../model/bad-record.ts';
import { parseFloating, parseInteger, parseScaled } from './numbers.ts';
import { parseDate, parseTime, parseTimestamp } from './temporal.ts';

export type LiteralParser = (text: string) => Literal;

const UUID = /^[0-9a-f]{8}(-?)(?:[0-9a-f]{4}\1){3}[0-9a-f]{12}$/i;

function parseBoolean(text: string): boolean {
  if (!/^(?:true|false|0|1)$/i.test(text)) throw badValue('not true or false');
  return /^[t1]/i.test(text);
}

function parseUuid(text: string): Uint8Array {
  if (!UUID.test(text)) throw badValue('not a UUID');
  return Buffer.from(text.replaceAll('-', ''), 'hex');
}

function parseBase64(text: string, length?: number): Uint8Array {
  // Node passes over whatever it cannot decode, so encode again and compare.
  const bytes = Buffer.from(text, 'base64');
  const canonical = text
    .replace(/={1,2}$/, '')
    .replaceAll('+', '-')
    .replaceAll('/', '_');
  if (bytes.toString('base64url') !== canonical) throw badValue('not base64');
  if (length !== undefined && bytes.length !== length) throw badValue(`${bytes.length} bytes long`);
  return bytes;
}

const PARSERS: Partial<Record<PrimitiveType, LiteralParser>> = {
  boolean: parseBoolean,
  int: (text) => Number(parseInteger(text, 32)),
  long: (text) => parseInteger(text, 64),
  float: (text) => parseFloating(text, 32),
  double: (text) => parseFloating(text, 64),
  date: parseDate,
  time: parseTime,
  timestamp: parseTimestamp,
  timestamptz: parseTimestamp,
  uuid: parseUuid,
};

/** The parser throws a `BadRecord` for text that the type cannot hold. */
export function literalParser(type: PrimitiveType): LiteralParser {
  if (type === 'string') return (text) => text;
  const decimal = decimalOf(type);
  if (decimal) return (text) => parseScaled(text.trim(), decimal.precision, decimal.scale);
  const length = fixedLengthOf(type);
  const parse = PARSERS[type] ?? ((text: string) => parseBase64(text, length));
  return (text) => parse(text.trim());
}
