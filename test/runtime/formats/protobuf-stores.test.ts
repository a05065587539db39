import fc from 'fast-check';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { compileProtobuf } from '../../../runtime/formats/protobuf/schema.ts';
import { transcodingDecoder } from '../../../runtime/formats/transcoding.ts';
import { outcome } from './outcome.ts';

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
      oneof either { string left = 22; int32 right = 2000; }
    }
    enum Kind { A = 0; B = 1; }`;
}

test.each(['proto3', 'proto2'])(
  '%s stored directly gives what it gives by way of JSON, merged, damaged or not',
  (syntax) => {
    const text = schemaIn(syntax);
    const root = protobuf.Root.fromJSON(protobuf.common.get('google/protobuf/timestamp.proto'));
    const type = protobuf.parse(text, root, { keepCase: true }).root.lookupType('M');
    const compiled = compileProtobuf(text, new Map(), [0]);
    const plain = Object.entries(FIELDS).map(([name, [, values]]) => [name, values]);
    const message = fc.record({ ...Object.fromEntries(plain), ...OTHERS }, { requiredKeys: [] });
    // Messages that follow one another are one message.
    const messages = fc.oneof(fc.tuple(message), fc.tuple(message), fc.tuple(message, message));
    const all = [...compiled.fields, { name: 'absent', type: 'int' }];
    const wanted = fc.oneof(fc.subarray(all), fc.constant(compiled.fields));
    const damage = fc.option(fc.tuple(fc.nat(), fc.nat(255)), { freq: 2 });
    const seen = new Set();
    fc.assert(
      fc.property(messages, wanted, fc.boolean(), damage, (parts, fields, refusesNull, edit) => {
        const bytes = Buffer.concat(parts.map((part) => type.encode(part).finish()));
        if (edit) bytes[edit[0] % bytes.length] = edit[1];
        const by = (decoderFor) => outcome(decoderFor, fields, bytes, refusesNull);
        const exact = by((target) => transcodingDecoder(compiled, target));
        expect(by(compiled.decoder)).toEqual(exact);
        seen.add(Array.isArray(exact) ? 'rows' : exact);
      }),
      { numRuns: 3000 },
    );
    expect([...seen]).toEqual(expect.arrayContaining(['rows', 'Malformed']));
  },
);
