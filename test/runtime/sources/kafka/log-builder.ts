import { gzipSync } from 'node:zlib';
import { crc32c } from '@node-rs/crc32';
import lz4 from 'lz4-napi';
import snappy from 'snappy';

export interface TestRecord {
  offsetDelta: number;
  timestampDelta?: number;
  key?: Buffer | null;
  value: Buffer | null;
  headers?: [string, Buffer | null][];
}

export interface TestBatch {
  baseOffset: number;
  records: TestRecord[];
  /** Compaction can leave it past the last record. */
  lastOffsetDelta?: number;
  leaderEpoch?: number;
  codec?: Codec;
  logAppendTime?: boolean;
  producerId?: bigint;
  control?: boolean;
  /** Replaces the encoded and compressed records. */
  payload?: Buffer;
}

export const BASE_TIMESTAMP = 1_757_581_271_318;
export const APPEND_TIME = 1_800_000_000_000;

export const CODECS = {
  none: { id: 0, compress: (bytes: Buffer) => bytes },
  gzip: { id: 1, compress: (bytes: Buffer) => gzipSync(bytes) },
  snappy: { id: 2, compress: (bytes: Buffer) => snappy.compressSync(bytes) },
  xerial: { id: 2, compress: xerial },
  lz4: { id: 3, compress: (bytes: Buffer) => lz4.compressFrameSync(bytes) },
  lz4Checked: {
    id: 3,
    compress: (bytes: Buffer) =>
      lz4.compressFrameSync(bytes, { blockChecksums: true, contentChecksum: true }),
  },
  zstd: { id: 4, compress: (bytes: Buffer) => zstdFrame(split(bytes, 1000)) },
};

export type Codec = keyof typeof CODECS;

export function encodeBatch(batch: TestBatch) {
  const { baseOffset, records, producerId } = batch;
  const codec = CODECS[batch.codec ?? 'none'];
  const payload = batch.payload ?? codec.compress(encodeRecords(records));
  const flags =
    (batch.logAppendTime ? 8 : 0) | (producerId === undefined ? 0 : 16) | (batch.control ? 32 : 0);
  const bytes = Buffer.concat([Buffer.alloc(61), payload]);
  bytes.writeBigInt64BE(BigInt(baseOffset), 0);
  bytes.writeInt32BE(bytes.length - 12, 8);
  bytes.writeInt32BE(batch.leaderEpoch ?? 0, 12);
  bytes.writeInt8(2, 16);
  bytes.writeInt16BE(codec.id | flags, 21);
  bytes.writeInt32BE(batch.lastOffsetDelta ?? records.at(-1)?.offsetDelta ?? 0, 23);
  bytes.writeBigInt64BE(BigInt(BASE_TIMESTAMP), 27);
  bytes.writeBigInt64BE(BigInt(APPEND_TIME), 35);
  bytes.writeBigInt64BE(producerId ?? -1n, 43);
  bytes.writeInt32BE(records.length, 57);
  return withChecksum(bytes);
}

export function withChecksum(batch: Buffer) {
  batch.writeUInt32BE(crc32c(batch.subarray(21)), 17);
  return batch;
}

export function encodeRecords(records: TestRecord[]) {
  return Buffer.concat(
    records.map(({ offsetDelta, timestampDelta = 0, key = null, value, headers = [] }) =>
      sized(
        Buffer.concat([
          Buffer.of(0),
          varint(timestampDelta),
          varint(offsetDelta),
          sized(key),
          sized(value),
          varint(headers.length),
          ...headers.flatMap(([name, content]) => [sized(Buffer.from(name)), sized(content)]),
        ]),
      ),
    ),
  );
}

export function plainRecords(values: string[]): TestRecord[] {
  return values.map((value, offsetDelta) => ({ offsetDelta, value: Buffer.from(value) }));
}

export function marker(baseOffset: number, producerId: bigint, committed: boolean): TestBatch {
  const key = Buffer.of(0, 0, 0, Number(committed));
  const records = [{ offsetDelta: 0, key, value: Buffer.alloc(6) }];
  return { baseOffset, producerId, control: true, records };
}

/** A frame of stored blocks; a number is a run of that many zeros. */
export function zstdFrame(blocks: (Buffer | number)[], windowDescriptor = 0x58) {
  const parts = (blocks.length > 0 ? blocks : [Buffer.alloc(0)]).flatMap((block, index, all) => {
    const isRun = typeof block === 'number';
    const header = Buffer.alloc(3);
    const size = isRun ? block : block.length;
    header.writeUIntLE(size * 8 + (isRun ? 2 : 0) + Number(index === all.length - 1), 0, 3);
    return [header, isRun ? Buffer.of(0) : block];
  });
  return Buffer.concat([Buffer.of(0x28, 0xb5, 0x2f, 0xfd, 0, windowDescriptor), ...parts]);
}

function xerial(bytes: Buffer, blockBytes = 1000) {
  const blocks = split(bytes, blockBytes).flatMap((part) => {
    const block = snappy.compressSync(part);
    const size = Buffer.alloc(4);
    size.writeInt32BE(block.length);
    return [size, block];
  });
  return Buffer.concat([Buffer.from('\x82SNAPPY\0\0\0\0\x01\0\0\0\x01', 'latin1'), ...blocks]);
}

function split(bytes: Buffer, size: number) {
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );
}

function sized(bytes: Buffer | null) {
  return bytes === null ? varint(-1) : Buffer.concat([varint(bytes.length), bytes]);
}

function varint(value: number) {
  let rest = (BigInt(value) << 1n) ^ (BigInt(value) >> 63n);
  const bytes = [];
  for (; rest >= 0x80n; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
  return Buffer.of(...bytes, Number(rest));
}
