import fc from 'fast-check';
import type { Literal, PrimitiveType } from '../../../iceberg/spec/types.ts';

const DAY = 86_400_000_000n;

const bytes = (minLength: number, maxLength: number) =>
  fc
    .array(fc.oneof(fc.nat(255), fc.constantFrom(0, 255)), { minLength, maxLength, size: 'max' })
    .map((values) => Buffer.from(values));

const awkward = fc.constantFrom(...'a\0\x7fé\ud7ff\ue000\ufeff\uffff😀\u{10ffff}\u0301');
const character = fc.oneof(awkward, fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }));
export const texts = fc.string({ unit: character, maxLength: 24, size: 'max' });
export const blobs = bytes(0, 24);

/** Up to 100,000 years either side of 1970, often within a microsecond of an hour or a day. */
const instants = fc.oneof(
  fc.bigInt(-36_500_000n * DAY, 36_500_000n * DAY),
  fc
    .tuple(fc.bigInt(-800n, 800n), fc.constantFrom(DAY, DAY / 24n), fc.bigInt(-1n, 1n))
    .map(([count, unit, nudge]) => count * unit + nudge),
);
const unscaled = (digits: bigint) => fc.bigInt(1n - 10n ** digits, 10n ** digits - 1n);
const longs = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);

export const LITERALS: [PrimitiveType, fc.Arbitrary<Literal>][] = [
  ['boolean', fc.boolean()],
  ['int', fc.integer()],
  ['long', longs],
  ['float', fc.oneof(fc.float(), fc.constantFrom(0, -0, NaN, Infinity))],
  ['double', fc.oneof(fc.double(), fc.constantFrom(0, -0, NaN, -Infinity))],
  ['decimal(4,4)', unscaled(4n)],
  ['decimal(18,0)', unscaled(18n)],
  ['decimal(38,10)', unscaled(38n)],
  ['date', fc.oneof(fc.integer({ min: -2e9, max: 2e9 }), fc.integer({ min: -800, max: 800 }))],
  ['time', fc.bigInt(0n, DAY - 1n)],
  ['timestamp', instants],
  ['timestamptz', instants],
  ['string', texts],
  ['uuid', bytes(16, 16)],
  ['fixed[3]', bytes(3, 3)],
  ['binary', blobs],
];
