import { expect, test } from 'vitest';
import { release } from '../../iceberg/release.ts';

test('a buffer of its own is freed, and one from the pool leaves its neighbours whole', () => {
  const [own, pooled, neighbour] = [Buffer.alloc(2 ** 20), Buffer.from('a'), Buffer.from('b')];
  [own, pooled].forEach(release);
  expect([own.length, String(neighbour)]).toEqual([0, 'b']);
});
