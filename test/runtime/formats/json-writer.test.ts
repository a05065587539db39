import fc from 'fast-check';
import { expect, test } from 'vitest';
import { AvroReader } from '../../../runtime/formats/avro/reader.ts';
import { memberName } from '../../../runtime/formats/fixed-text.ts';
import { JsonWriter } from '../../../runtime/formats/json/json-writer.ts';
import { viewOf } from '../../../runtime/model/byte-buffer.ts';

function written(write) {
  const json = new JsonWriter();
  json.putAscii('[');
  write(json);
  return json.contents().toString('utf8', 1);
}

test('a string that is copied by words is the same string', () => {
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.string({ unit: 'binary' })), (text) => {
      const bytes = Buffer.from(`"${text}"`);
      const source = { bytes, view: viewOf(bytes) };
      expect(JSON.parse(written((json) => json.putStringIn(source, 1, bytes.length - 1)))).toBe(
        text,
      );
      expect(JSON.parse(`{${written((json) => memberName(text).appendTo(json))}1}`)).toEqual({
        [text]: 1,
      });
    }),
    { numRuns: 2000 },
  );
});

test("any of Avro's longs is written digit for digit", () => {
  const nearTens = fc.tuple(fc.nat(18), fc.integer({ min: -1, max: 1 }), fc.constantFrom(1n, -1n));
  const longs = fc.oneof(
    fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
    fc.maxSafeInteger().map(BigInt),
    nearTens.map(([power, step, sign]) => sign * (10n ** BigInt(power) + BigInt(step))),
  );
  fc.assert(
    fc.property(longs, (value) => {
      const bytes = [];
      let rest = (value << 1n) ^ (value >> 63n);
      for (; rest > 0x7fn; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
      bytes.push(Number(rest));
      const avro = new AvroReader().reset(Buffer.from(bytes), 0, bytes.length);
      expect(written((json) => json.putInteger(avro.long()))).toBe(String(value));
    }),
    { numRuns: 3000 },
  );
});

test.each([[2 ** 53 - 1], [9_007_198_999_999_999], [8_999_999_999_999_999]])(
  '%d keeps its last digits',
  (value) => {
    expect(written((json) => json.putInteger(value))).toBe(String(value));
  },
);
