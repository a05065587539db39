import { expect, test } from 'vitest';
import { BufferPool } from '../../../../runtime/sources/kafka/buffer-pool.ts';

const MIB = 2 ** 20;

test('memory is reused after its release, and by one taker only', () => {
  const pool = new BufferPool(4 * MIB);
  const first = pool.take(MIB);
  expect(pool.take(MIB).buffer === first.buffer).toBe(false);
  pool.release(first.subarray(4));
  pool.release(first);
  const again = pool.take(MIB - 1);
  expect([again.buffer === first.buffer, again.length]).toEqual([true, MIB - 1]);
  expect(pool.take(MIB).buffer === first.buffer).toBe(false);
});

test("an outsize response's memory is not kept", () => {
  const pool = new BufferPool(4 * MIB);
  pool.release(pool.take(5 * MIB));
  expect(pool.take(MIB).buffer.byteLength).toBe(MIB);
});
