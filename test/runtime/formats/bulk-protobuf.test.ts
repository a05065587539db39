import fc from 'fast-check';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { compileProtobuf } from '../../../runtime/formats/protobuf/schema.ts';
import { binaryFatesOf } from './runs.ts';

const long = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }).map(String);
const seconds = fc.oneof(fc.integer({ min: -1e10, max: 1e10 }), long);
const nanos = fc.oneof(fc.integer({ min: 0, max: 999_999_999 }), fc.integer());
const FIELDS = {
  text: ['string', fc.string({ unit: 'grapheme' })],
  flag: ['bool', fc.boolean()],
  small: ['int32', fc.integer()],
  signed: ['sint32', fc.integer()],
  unsigned: ['uint32', fc.integer({ min: 0, max: 2 ** 32 - 1 })],
  large: ['int64', long],
  zigzag: ['sint64', long],
  ratio: ['double', fc.double({ noNaN: true })],
  time: ['google.protobuf.Timestamp', fc.record({ seconds, nanos }, { requiredKeys: [] })],
  kind: ['Kind', fc.integer({ min: -1, max: 2 })],
  raw: ['bytes', fc.uint8Array()],
};
const OTHERS = {
  maybe: fc.integer(),
  tags: fc.array(fc.integer()),
  left: fc.string(),
  right: fc.integer(),
  labels: fc.dictionary(fc.constantFrom('a', 'b'), fc.integer()),
};

function schemaIn(syntax) {
  const label = syntax === 'proto2' ? 'optional' : '';
  const fields = Object.entries(FIELDS).map(
    ([name, [type]], at) => `${label} ${type} ${name} = ${at + 1};`,
  );
  return `syntax = "${syntax}"; import "google/protobuf/timestamp.proto";
    message M {
      ${fields.join(' ')}
      optional int32 maybe = 20 ${syntax === 'proto2' ? '[default = 7]' : ''};
      repeated int32 tags = 21;
      map<string, int32> labels = 23;
      oneof either { string left = 22; int32 right = 2000; }
    }
    enum Kind { A = 0; B = 1; }`;
}

test.each(['proto3', 'proto2'])(
  '%s in bulk gives what it gives by way of JSON, merged, damaged or not',
  (syntax) => {
    const text = schemaIn(syntax);
    const root = protobuf.Root.fromJSON(protobuf.common.get('google/protobuf/timestamp.proto'));
    const type = protobuf.parse(text, root, { keepCase: true }).root.lookupType('M');
    const compiled = compileProtobuf(text, new Map(), [0]);
    const plain = Object.entries(FIELDS).map(([name, [, values]]) => [name, values]);
    const message = fc.record({ ...Object.fromEntries(plain), ...OTHERS }, { requiredKeys: [] });
    // Messages that follow one another are one message.
    const messages = fc.oneof(fc.tuple(message), fc.tuple(message), fc.tuple(message, message));
    const damage = fc.option(fc.tuple(fc.nat(), fc.nat(255)), { freq: 2 });
    const record = fc.tuple(messages, damage).map(([parts, edit]) => {
      const bytes = Buffer.concat(parts.map((part) => type.encode(part).finish()));
      if (edit) bytes[edit[0] % bytes.length] = edit[1];
      return bytes;
    });
    const all = [...compiled.fields, { name: 'absent', type: 'int' }];
    const wanted = fc.oneof(fc.subarray(all, { minLength: 1 }), fc.constant(compiled.fields));
    const seen = { bulk: 0, alone: 0, bad: 0 };
    fc.assert(
      fc.property(
        fc.array(record, { minLength: 3 }),
        wanted,
        fc.boolean(),
        (records, [first, ...rest], isRequired) => {
          const fields = [{ ...first, isRequired }, ...rest];
          for (const fate of binaryFatesOf(compiled, compiled, fields, records)) seen[fate]++;
        },
      ),
      { numRuns: 1000 },
    );
    expect(Math.min(...Object.values(seen))).toBeGreaterThan(200);
  },
);

test('fields that the schema lacks are checked, and passed over', () => {
  const compiled = compileProtobuf('syntax = "proto3"; message M { int32 a = 1; }', new Map(), [0]);
  const records = ['0801', '08011002', '08011205'].map((hex) => Buffer.from(hex, 'hex'));
  expect(binaryFatesOf(compiled, compiled, compiled.fields, records)).toEqual([
    'bulk',
    'bulk',
    'bad',
  ]);
});
