/** Between ClickHouse's types and ours. ClickHouse wraps what does not fit, so each range is checked first. */
import { anyItem, quoteString } from '../../../iceberg/parquet/sql.ts';
import {
  decimalOf,
  isPrimitive,
  type PrimitiveType,
  type Type,
} from '../../../iceberg/spec/types.ts';
import { fieldOf, listOf, mapOf, structOf } from '../../formats/shapes.ts';
import { anyOf, member } from '../../transform/sql/exact-cast.ts';

export interface Reading {
  type: Type;
  /** SQL that is true where the column cannot hold the value. */
  outOfRange?: (value: string) => string | undefined;
}

const SPELLINGS: Partial<Record<PrimitiveType, string>> = {
  boolean: 'Bool',
  int: 'Int32',
  long: 'Int64',
  float: 'Float32',
  double: 'Float64',
  date: 'Date32',
  timestamp: "DateTime64(6, 'UTC')",
  timestamptz: "DateTime64(6, 'UTC')",
  uuid: 'UUID',
};

const QUOTED = /'(?:[^'\\]|\\.)*'|`(?:[^`\\]|\\.)*`/gs;

export function quoteName(name: string): string {
  return `\`${name.replaceAll(/[`\\]/g, '\\$&')}\``;
}

/** For a new table. ClickHouse has no null array, map or tuple. */
export function clickHouseType(type: Type, isNullable = true): string {
  if (isPrimitive(type)) {
    const decimal = decimalOf(type);
    const name = decimal
      ? `Decimal(${decimal.precision}, ${decimal.scale})`
      : (SPELLINGS[type] ?? 'String');
    return isNullable ? `Nullable(${name})` : name;
  }
  if (type.type === 'list') return `Array(${clickHouseType(type.element)})`;
  if (type.type === 'map')
    return `Map(${clickHouseType(type.key, false)}, ${clickHouseType(type.value)})`;
  return `Tuple(${type.fields.map((field) => `${quoteName(field.name)} ${clickHouseType(field.type)}`).join(', ')})`;
}

function unless(type: Type, fits: (value: string) => string): Reading {
  return { type, outOfRange: (value) => `coalesce(NOT (${fits(value)}), false)` };
}

function within(type: Type, least: string | bigint, limit: string | bigint): Reading {
  const literal = (bound: string | bigint): string =>
    typeof bound === 'string' ? `DATE '${bound}'` : String(bound);
  return unless(type, (value) => `${value} >= ${literal(least)} AND ${value} < ${literal(limit)}`);
}

const PLAIN = new Map<string, Reading>([
  ['Bool', { type: 'boolean' }],
  ['String', { type: 'string' }],
  ['Int8', within('int', -128n, 128n)],
  ['Int16', within('int', -32_768n, 32_768n)],
  ['Int32', { type: 'int' }],
  ['Int64', { type: 'long' }],
  ['UInt8', within('int', 0n, 2n ** 8n)],
  ['UInt16', within('int', 0n, 2n ** 16n)],
  ['UInt32', within('long', 0n, 2n ** 32n)],
  ['UInt64', within('decimal(20,0)', 0n, 2n ** 64n)],
  ['Float32', { type: 'float' }],
  ['Float64', { type: 'double' }],
  ['Date', within('date', '1970-01-01', '2149-06-07')],
  ['Date32', within('date', '1900-01-01', '2300-01-01')],
  ['DateTime', within('timestamptz', '1970-01-01', '2106-02-07')],
  // As text, since releases differ in how they read Parquet's UUID.
  [
    'UUID',
    unless(
      'string',
      (value) => `regexp_full_match(${value}, '(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}')`,
    ),
  ],
]);

/** Undefined for a type that cannot be filled exactly. */
export function readType(text: string, depth = 0): Reading | undefined {
  const [, name = '', inside = ''] = /^(\w+)(?:\((.*)\))?$/s.exec(text.trim()) ?? [];
  const args = splitArguments(inside);
  const [first = '', second = ''] = args;
  switch (name) {
    case 'Nullable':
    case 'LowCardinality':
      return readType(first, depth);
    case 'DateTime64':
      return within('timestamptz', '1900-01-01', Number(first) === 9 ? '2262-04-11' : '2300-01-01');
    case 'Decimal':
      return Number(first) <= 38
        ? { type: `decimal(${Number(first)},${Number(second)})` }
        : undefined;
    case 'FixedString':
      return unless('string', (value) => `strlen(${value}) <= ${Number(first)}`);
    case 'Enum8':
    case 'Enum16': {
      const symbols = args.map((each) =>
        quoteString(unquote(each.slice(0, each.lastIndexOf('=')))),
      );
      return unless('string', (value) => `${value} IN (${symbols.join(', ')})`);
    }
    default:
      return PLAIN.get(name) ?? (inside ? readNested(name, args, depth) : undefined);
  }
}

function readNested(name: string, args: string[], depth: number): Reading | undefined {
  const named = args.map((each) =>
    name === 'Tuple' ? /^(`(?:[^`\\]|\\.)*`|\w+)\s+(.*)$/s.exec(each)?.slice(1) : ['', each],
  );
  const parts = named.flatMap((each) => {
    const reading = each && readType(each[1] ?? '', depth + 1);
    return reading ? { ...reading, name: unquote(each[0] ?? '') } : [];
  });
  const [first, second] = parts;
  if (!first || parts.length < args.length) return undefined;
  const among = (list: string, { outOfRange }: Reading): string | undefined => {
    const condition = outOfRange?.(`stored_${depth}`);
    return condition && anyItem(list, `stored_${depth}`, condition);
  };
  if (name === 'Array')
    return { type: listOf(first.type), outOfRange: (value) => among(value, first) };
  if (name === 'Map' && second) {
    return {
      type: mapOf(first.type, second.type),
      outOfRange: (value) =>
        anyOf([among(`map_keys(${value})`, first), among(`map_values(${value})`, second)]),
    };
  }
  if (name !== 'Tuple') return undefined;
  return {
    type: structOf(parts.map((part) => fieldOf(part.name, part.type))),
    outOfRange: (value) => anyOf(parts.map((part) => part.outOfRange?.(member(value, part.name)))),
  };
}

function splitArguments(text: string): string[] {
  const masked = text.replaceAll(QUOTED, (quoted) => 'x'.repeat(quoted.length));
  const args: string[] = [];
  let [start, depth] = [0, 0];
  for (const { 0: mark, index } of `${masked},`.matchAll(/[(),]/g)) {
    if (mark !== ',') depth += mark === '(' ? 1 : -1;
    else if (depth === 0) {
      args.push(text.slice(start, index).trim());
      start = index + 1;
    }
  }
  return args;
}

function unquote(text: string): string {
  return text
    .trim()
    .replace(/^(['`])(.*)\1$/s, '$2')
    .replaceAll(/\\(.)/gs, '$1');
}
