import fc from 'fast-check';
import { expect, it } from 'vitest';
import { truncateLowerBound, truncateUpperBound } from '../../../iceberg/spec/bounds.ts';
import { blobs, texts } from './literals.ts';

it.each([
  ['ab', 'ab'],
  ['abc', 'ac'],
  ['😀😀😀', '😀😁'],
  ['a\ud7ffc', 'a\ue000'],
  ['a\u{10ffff}c', 'b'],
  ['\u{10ffff}'.repeat(3), undefined],
  [Buffer.of(1, 255, 0), Buffer.of(2)],
  [Buffer.of(255, 255, 0), undefined],
])('cuts the upper bound %j to %j', (bound, expected) => {
  expect(truncateUpperBound(bound, 2)).toEqual(expected);
});

it('gives short bounds that still hold the value', () => {
  fc.assert(
    fc.property(fc.oneof(texts, blobs), fc.integer({ min: 1, max: 8 }), (value, length) => {
      const original = Buffer.from(value);
      const lower = truncateLowerBound(value, length);
      const upper = truncateUpperBound(value, length);
      expect(Math.max([...lower].length, [...(upper ?? [])].length)).toBeLessThanOrEqual(length);
      expect(Buffer.from(lower).compare(original)).toBeLessThanOrEqual(0);
      expect(Buffer.from(upper ?? value).compare(original)).toBeGreaterThanOrEqual(0);
      expect(Buffer.from(value)).toEqual(original);
    }),
    { numRuns: 1000 },
  );
});
