import { expect, it } from 'vitest';
import {
  applyTransform,
  bucketHash,
  canTransform,
  resultType,
} from '../../../iceberg/spec/transforms.ts';

const hex = (digits: string) => Buffer.from(digits, 'hex');

it.each([
  ['int', 34, 2017239379],
  ['long', 34n, 2017239379],
  ['decimal(9,2)', 1420n, -500754589],
  ['date', 17486, -653330422],
  ['time', 81_068_000_000n, -662762989],
  ['timestamp', 1_510_871_468_000_000n, -2047944441],
  ['timestamptz', 1_510_871_468_000_001n, -1207196810],
  ['string', 'iceberg', 1210000089],
  ['uuid', hex('f79c3e09677c4bbda4793f349cb785e7'), 1488055340],
  ['binary', hex('00010203'), -188683207],
] as const)("hashes a %s as the spec's appendix B does", (type, value, hash) => {
  expect(bucketHash(value, type.startsWith('decimal'))).toBe(hash);
  expect(applyTransform('bucket[1000]', type, value)).toBe(
    (hash < 0 ? hash + 2 ** 31 : hash) % 1000,
  );
});

it.each([
  ['year', 'timestamp', -1n, -1],
  ['month', 'timestamptz', -1n, -1],
  ['day', 'timestamp', -86_400_000_000n, -1],
  ['day', 'timestamp', -86_400_000_001n, -2],
  ['hour', 'timestamp', -1n, -1],
  ['hour', 'timestamp', 0n, 0],
  ['year', 'date', 17486, 47],
  ['month', 'date', 17486, 574],
  ['year', 'date', 2 ** 31 - 1, 5_881_580 - 1970],
  ['truncate[10]', 'int', -1, -10],
  ['truncate[10]', 'int', -(2 ** 31), 2147483646],
  ['truncate[10]', 'long', 19n, 10n],
  ['truncate[50]', 'decimal(9,2)', 1065n, 1050n],
  ['truncate[2]', 'string', '😀e\u0301', '😀e'],
  ['truncate[2]', 'binary', hex('010203'), hex('0102')],
  ['void', 'int', 1, null],
  ['bucket[4]', 'int', null, null],
] as const)('takes the %s of the %s %s', (transform, type, value, expected) => {
  expect(applyTransform(transform, type, value)).toEqual(expected);
});

it('knows the type of a result', () => {
  expect(resultType('day', 'timestamptz')).toBe('date');
  expect(resultType('bucket[2]', 'uuid')).toBe('int');
  expect(resultType('truncate[2]', 'decimal(9,2)')).toBe('decimal(9,2)');
});

it.each([
  ['hour', 'date', 'does not apply to a date'],
  ['bucket[2]', 'double', 'does not apply to a double'],
  ['truncate[2]', 'uuid', 'does not apply to a uuid'],
  ['identity', { type: 'struct', fields: [] }, 'does not apply to a struct'],
  ['bucket[0]', 'int', 'is unknown'],
  ['zorder', 'int', 'is unknown'],
])('refuses %s of %j', (transform, type, message) => {
  expect(canTransform(transform, type)).toBe(false);
  expect(() => resultType(transform, type)).toThrow(message);
});
