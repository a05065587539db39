/** Where a cell may differ from the database's, as docs/reference/cdc-types.md states. */

/** Any value at all. */
export const LOST = Symbol('lost in the connector');

/**
 * A column, a value as the database shows it, and what lands, spelt likewise. A column is
 * `<kind> <typed|untyped> <snapshot|log> <type>`, and then ` required` or ` element`.
 */
type Stated = [column: RegExp, value: RegExp, result: string | null | typeof LOST];

const LAST = '9999-12-31 23:59:59.999999';

/** "Values that a type lacks". */
const RULES: Stated[] = [
  [/ typed \w+ date/, /^infinity$/, '9999-12-31'],
  [/ typed \w+ timestamp/, /^(infinity|294276-.*)$/, LAST],
  [/ typed \w+ (date|timestamp)/, /^-infinity$/, '0001-01-01'],
  [/ typed \w+ time(\(\d\))?( without time zone)?$/, /^24:00:00/, '23:59:59.999999'],
  [/mysql typed \w+ time\b/, /^(-|838)/, null],
];

/** "What the connector loses", and what "Connector settings" says of those that the guide leaves. */
const LOSSES: Stated[] = [
  [/postgres typed \w+ numeric/, /^(\{?NaN\}?|-?Infinity)$/, null],
  [/mysql \w+ \w+ (date|year)/, /^0000($|-01)/, LOST],
  [/mysql \w+ \w+ (date|timestamp).* required/, /-00\b/, '1970-01-01'],
  [/mysql \w+ log timestamp/, /^0000/, '1970-01-01'],
  [/mysql \w+ \w+ (date|timestamp)/, /-00\b/, null],
  [/(snapshot|mysql \w+ log) (date|timestamp)/, /^(0\d{3}|1[0-5]\d\d)-| BC$/, LOST],
  [/ interval/, /infinity/, '00:00:00'],
  [/snapshot money/, /^-?\$92,233/, LOST],
  [/\[\]$/, /^\{\{/, LOST],
  [/ mood\[\]/, /NULL/, null],
  [/ numeric.*\[\]/, /NaN/, null],
  [/ time without.* element/, /\.123456$/, '12:34:56.123'],
  [/ time without.* element/, /^24/, '00:00:00'],
  [/ time with .* element/, /\.123456\+05:30$/, '12:34:56+05:30'],
  [/ bit\(\d+\)\[\]/, /./, null],
  [/ pair\[\]/, /\(/, null],
  [/mysql \w+ log json/, /e29$|base64:/, LOST],
];

/** "Messages with no schema". */
const UNTYPED: Stated[] = [
  [/untyped \w+ (date|timestamp)/, /infinity$/, LOST],
  [/untyped \w+ time\b/, /^24:00:00/, '00:00:00'],
  [/mysql untyped \w+ time\b/, /^(-|838)/, null],
  [/mysql untyped log enum/, /^a,b$/, String.raw`a\,b`],
  // These columns never have an element to give them a type.
  [/untyped \w+ (mood|pair)\[\]/, /^\{\}$/, null],
];

/** Columns that the connector leaves out. */
export const LEFT_OUT = /^c_(generated|(interval|money|xml|point)_array)$/;

export function statedFor(column: string, text: string) {
  const found = [...LOSSES, ...RULES, ...UNTYPED].find(
    ([one, value]) => one.test(column) && value.test(text),
  );
  return found ? found[2] : text;
}
