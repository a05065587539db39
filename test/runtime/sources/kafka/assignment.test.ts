import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  assign,
  decodeSubscription,
  decodeShare,
  encodeSubscription,
  encodeShare,
} from '../../../../runtime/kafka/assignment.ts';
import { partitionKey } from '../../../../runtime/model/source.ts';

const anyInterest = fc
  .array(fc.tuple(fc.constantFrom('a', 'B', 'c.d', '__proto__'), fc.integer({ min: 1, max: 40 })))
  .map((entries) => new Map(entries));
const anyId = fc.string({ minLength: 1 });
const anyGroup = fc.uniqueArray(fc.tuple(anyId, anyInterest), {
  minLength: 1,
  selector: ([id]) => id,
});

const keysOf = (subscription: Map<string, number>) =>
  [...subscription].flatMap(([topic, count]) =>
    Array.from({ length: count }, (_, n) => `${topic}:${n}`),
  );

test('each partition goes to exactly one member that knows it, whatever their order', () => {
  fc.assert(
    fc.property(anyGroup, (members) => {
      const shares = assign(new Map(members));
      const wanted = new Set(members.flatMap(([, subscription]) => keysOf(subscription)));
      expect([...shares.values()].flat().map(partitionKey).sort()).toEqual([...wanted].sort());
      for (const [id, subscription] of members) {
        expect(keysOf(subscription)).toEqual(
          expect.arrayContaining(shares.get(id)!.map(partitionKey)),
        );
      }
      expect(assign(new Map(members.toReversed()))).toEqual(shares);
    }),
  );
});

test('like members get even shares, of the whole and of each topic', () => {
  fc.assert(
    fc.property(fc.uniqueArray(anyId, { minLength: 1 }), anyInterest, (ids, subscription) => {
      const shares = [...assign(new Map(ids.map((id) => [id, subscription]))).values()];
      for (const only of [undefined, ...subscription.keys()]) {
        const sizes = shares.map(
          (share) => share.filter(({ topic }) => topic === (only ?? topic)).length,
        );
        expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
      }
    }),
  );
});

test('interests and shares survive their encoding', () => {
  fc.assert(
    fc.property(anyInterest, (subscription) => {
      const share = assign(new Map([['only', subscription]])).get('only')!;
      expect(decodeSubscription(encodeSubscription(subscription))).toEqual(subscription);
      expect(decodeShare(encodeShare(share))).toEqual(share);
    }),
  );
});

test('the encoding of an subscription stays what running pods expect', () => {
  expect(encodeSubscription(new Map([['t', 3]])).toString('hex')).toBe(
    ['0000', '00000001', '000174', '00000004', '00000003'].join(''),
  );
});
