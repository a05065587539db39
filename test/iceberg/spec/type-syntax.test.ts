import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatType, MAX_TYPE_DEPTH, parseType } from '../../../iceberg/spec/type-syntax.ts';

test.each([
  [' TimestampTZ ', 'timestamptz'],
  ['DECIMAL( 38,0 )', 'decimal(38, 0)'],
  ['fixed[ 16 ]', 'fixed[16]'],
  ['map<string NOT NULL,list<int>>', 'map<string, list<int>>'],
  ['struct<"id":long,größe:int>', 'struct<id: long, größe: int>'],
])('%s is %s', (text, canonical) => expect(formatType(parseType(text))).toBe(canonical));

test('nested fields take their ids from the caller, and may be required', () => {
  let id = 10;
  const type = parseType(
    'struct<"a ""b""": list<int not null> not null, c: map<string, long not null>>',
    () => id++,
  );
  const list = { type: 'list', 'element-id': 11, element: 'int', 'element-required': true };
  const map = {
    type: 'map',
    'key-id': 13,
    key: 'string',
    'value-id': 14,
    value: 'long',
    'value-required': true,
  };
  expect(type).toEqual({
    type: 'struct',
    fields: [
      { id: 10, name: 'a "b"', required: true, type: list },
      { id: 12, name: 'c', required: false, type: map },
    ],
  });
});

test('what is formatted parses to the same type', () => {
  const names = fc.uniqueArray(fc.string({ unit: 'grapheme', minLength: 1 }), {
    minLength: 1,
    maxLength: 3,
    selector: (name) => name.toLowerCase(),
  });
  const { type } = fc.letrec((tie) => ({
    member: fc.tuple(tie('type'), fc.constantFrom('', ' not null')).map((parts) => parts.join('')),
    type: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom('int', 'uuid', 'decimal(9,2)', 'fixed[3]'),
      tie('member').map((member) => `list<${member}>`),
      fc.tuple(tie('type'), tie('member')).map(([key, value]) => `map<${key},${value}>`),
      fc.tuple(names, tie('member')).map(([names, member]) => {
        return `struct<${names.map((name) => `"${name.replaceAll('"', '""')}":${member}`)}>`;
      }),
    ),
  }));
  fc.assert(
    fc.property(type, (text) => {
      expect(parseType(formatType(parseType(text)))).toEqual(parseType(text));
    }),
  );
});

test.each([
  ['varchar(20)', 'did you mean "string"?'],
  ['bigint', 'did you mean "long"?'],
  ['list<strng>', 'did you mean "string"?'],
  ['array<int>', 'did you mean "list<T>"?'],
  ['constructor', 'the types are boolean, int'],
  ['timestamp_ns', 'not supported yet'],
  ['', 'expected a type'],
  ['decimal', 'as in decimal(P, S)'],
  ['decimal(39, 0)', 'the precision must be from 1 to 38'],
  ['decimal(5, 6)', 'the scale must be from 0 to 5'],
  ['fixed[0]', 'the length must be from 1'],
  ['list<int', 'expected ">"'],
  ['list<int>>', 'expected the end of the type'],
  ['struct<>', 'expected a field name'],
  ['struct<a int>', 'expected ":"'],
  ['struct<a: int, A: int>', 'two fields named "A"'],
  ['int not null', 'required: true'],
])('"%s" is refused: %s', (text, message) => expect(() => parseType(text)).toThrow(message));

test('nesting is limited', () => {
  const nested = (depth) => `${'list<'.repeat(depth)}int${'>'.repeat(depth)}`;
  expect(formatType(parseType(nested(MAX_TYPE_DEPTH)))).toBe(nested(MAX_TYPE_DEPTH));
  expect(() => parseType(nested(MAX_TYPE_DEPTH + 1))).toThrow('32 levels at most');
  expect(() => parseType(nested(100_000))).toThrow('32 levels at most');
});
