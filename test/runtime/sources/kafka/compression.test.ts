import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { decompress, MAX_BATCH_BYTES } from '../../../../runtime/kafka/compression.ts';
import { CODECS, zstdFrame } from './log-builder.ts';

const TOO_LARGE = 'expands to more than the limit of 64 MiB';
const ZSTD_BLOCK = 128 * 1024;
const zeros = Buffer.alloc(MAX_BATCH_BYTES + 1);

test.for(['gzip', 'snappy', 'xerial', 'lz4'] as const)('%s is held to the limit', (name) => {
  const { id, compress } = CODECS[name];
  const atTheLimit = zeros.subarray(1);
  expect(decompress(id, compress(atTheLimit)).equals(atTheLimit)).toBe(true);
  expect(() => decompress(id, compress(zeros))).toThrow(TOO_LARGE);
});

test('gzip that understates its size is held to the limit', () => {
  const twoMembers = Buffer.concat([gzipSync(zeros.subarray(1)), gzipSync('x')]);
  expect(() => decompress(CODECS.gzip.id, twoMembers)).toThrow(TOO_LARGE);
});

test('zstd is held to the limit, in one frame or several', () => {
  const half = Array(MAX_BATCH_BYTES / ZSTD_BLOCK / 2).fill(ZSTD_BLOCK);
  const atTheLimit = Buffer.concat([zstdFrame(half), zstdFrame(half)]);
  expect(decompress(CODECS.zstd.id, atTheLimit).length).toBe(MAX_BATCH_BYTES);
  for (const bytes of [
    zstdFrame([...half, ...half, 1]),
    Buffer.concat([atTheLimit, zstdFrame([1])]),
  ]) {
    expect(() => decompress(CODECS.zstd.id, bytes)).toThrow(TOO_LARGE);
  }
});

test("a small zstd batch is read with the highest level's 128 MiB window", () => {
  const frame = zstdFrame([Buffer.from('small')], 17 << 3);
  expect(decompress(CODECS.zstd.id, frame).toString()).toBe('small');
});
