import zlib from 'node:zlib';
import * as fzstd from 'fzstd';
import lz4 from 'lz4-napi';
import snappy from 'snappy';
import { release } from '../../iceberg/release.ts';

export const MAX_BATCH_BYTES = 64 * 2 ** 20;

const CODECS = new Map([
  [1, { name: 'gzip', expand: gunzip }],
  [2, { name: 'snappy', expand: unsnappy }],
  [3, { name: 'lz4', expand: unlz4 }],
  [4, { name: 'zstd', expand: unzstd }],
]);

class TooLarge extends Error {}

/** @throws Error whose message completes "The batch ..." */
export function decompress(codecId: number, bytes: Buffer): Buffer {
  const codec = CODECS.get(codecId);
  if (!codec) throw new Error(`uses an unknown compression codec (${codecId})`);
  try {
    return codec.expand(bytes);
  } catch (cause) {
    const tooLarge =
      cause instanceof TooLarge ||
      (cause instanceof Object && 'code' in cause && cause.code === 'ERR_BUFFER_TOO_LARGE');
    const why = tooLarge
      ? `expands to more than the limit of ${MAX_BATCH_BYTES / 2 ** 20} MiB`
      : `is corrupt: it is not valid ${codec.name}`;
    throw new Error(why, { cause });
  }
}

function checkSize(size: number): void {
  if (size > MAX_BATCH_BYTES) throw new TooLarge();
}

function join(parts: Buffer[]): Buffer {
  if (parts.length === 1 && parts[0]) return parts[0];
  const joined = Buffer.concat(parts);
  parts.forEach(release);
  return joined;
}

/** The limit does not rest on the size that is expected. */
function inOneBuffer(expected: number): zlib.ZlibOptions {
  return { chunkSize: Math.max(expected + 1, 4096), maxOutputLength: MAX_BATCH_BYTES };
}

function gunzip(bytes: Buffer): Buffer {
  const declared = bytes.readUInt32LE(bytes.length - 4);
  checkSize(declared);
  return zlib.gunzipSync(bytes, inOneBuffer(declared));
}

const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEADER_BYTES = 16;

/** Java's producer frames its blocks; librdkafka sends one bare block. */
function unsnappy(bytes: Buffer): Buffer {
  const framed = XERIAL_MAGIC.equals(bytes.subarray(0, XERIAL_MAGIC.length));
  const blocks = framed ? xerialBlocks(bytes) : [bytes];
  checkSize(blocks.reduce((sum, block) => sum + snappySize(block), 0));
  return join(blocks.map((block) => snappy.uncompressSync(block, { asBuffer: true }) as Buffer));
}

function xerialBlocks(bytes: Buffer): Buffer[] {
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length;) {
    const end = at + 4 + bytes.readUInt32BE(at);
    blocks.push(bytes.subarray(at + 4, end));
    at = end;
  }
  return blocks;
}

function snappySize(block: Buffer): number {
  let size = 0;
  for (let at = 0; at < 5; at++) {
    const byte = block.readUInt8(at);
    size += (byte & 0x7f) * 2 ** (7 * at);
    if (byte < 0x80) return size;
  }
  throw new RangeError('The size is too long');
}

const LZ4_MAGIC = 0x184d2204;

/** The frame need not state its size, so each compressed block counts as a full one. */
function unlz4(bytes: Buffer): Buffer {
  if (bytes.readUInt32LE(0) !== LZ4_MAGIC) throw new Error('Not an LZ4 frame');
  const flags = bytes.readUInt8(4);
  const blockBytes = 2 ** (8 + 2 * ((bytes.readUInt8(5) >> 4) & 7));
  const blockChecksumBytes = flags & 0x10 ? 4 : 0;
  let at = 7 + (flags & 0x08 ? 8 : 0) + (flags & 0x01 ? 4 : 0);
  let bound = 0;
  for (let header = bytes.readInt32LE(at); header !== 0; header = bytes.readInt32LE(at)) {
    const size = header & 0x7fffffff;
    bound += header < 0 ? size : blockBytes;
    at += 4 + size + blockChecksumBytes;
  }
  checkSize(bound);
  return lz4.decompressFrameSync(bytes.subarray(0, at + 4 + (flags & 0x04 ? 4 : 0)));
}

const ZSTD_MAGIC = 0xfd2fb528;
const ZSTD_BLOCK_BYTES = 128 * 1024;
const ZSTD_RUN_BLOCK = 1;
const ZSTD_COMPRESSED_BLOCK = 2;

/** Node has zstd from 22.15. */
const { zstdDecompressSync } = zlib as {
  zstdDecompressSync?: (bytes: Buffer, options: zlib.ZlibOptions) => Buffer;
};

interface ZstdFrame {
  bytes: Buffer;
  /** It expands to no more than this. */
  bound: number;
}

function unzstd(bytes: Buffer): Buffer {
  const frames: ZstdFrame[] = [];
  let bound = 0;
  for (let at = 0; at < bytes.length;) {
    const frame = measureZstdFrame(bytes.subarray(at));
    checkSize((bound += frame.bound));
    frames.push(frame);
    at += frame.bytes.length;
  }
  return join(
    frames.map(
      (frame) => zstdDecompressSync?.(frame.bytes, inOneBuffer(frame.bound)) ?? runFzstd(frame),
    ),
  );
}

/** RFC 8878, section 3.1.1. */
function measureZstdFrame(bytes: Buffer): ZstdFrame {
  if (bytes.readUInt32LE(0) !== ZSTD_MAGIC) throw new Error('Not a zstd frame');
  const flags = bytes.readUInt8(4);
  const singleSegment = (flags >> 5) & 1;
  const sizeAt = 6 - singleSegment + ((1 << (flags & 3)) >> 1);
  const sizeBytes = flags >> 6 ? 1 << (flags >> 6) : singleSegment;
  let declared = sizeBytes === 2 ? 256 : 0;
  for (let i = 0; i < sizeBytes; i++) declared += bytes.readUInt8(sizeAt + i) * 256 ** i;

  let at = sizeAt + sizeBytes;
  let bound = 0;
  for (let header = 0; (header & 1) === 0;) {
    header = bytes.readUIntLE(at, 3);
    const type = (header >> 1) & 3;
    bound += type === ZSTD_COMPRESSED_BLOCK ? ZSTD_BLOCK_BYTES : header >> 3;
    at += 3 + (type === ZSTD_RUN_BLOCK ? 1 : header >> 3);
  }
  return { bytes: bytes.subarray(0, at + (flags & 4)), bound: Math.max(bound, declared) };
}

/** fzstd allocates the whole window that a frame asks for, so it is cut to what can be needed. */
function runFzstd({ bytes, bound }: ZstdFrame): Buffer {
  const frame = Buffer.from(bytes);
  const hasWindow = (frame.readUInt8(4) & 0x20) === 0;
  const enough = Math.ceil(Math.log2(Math.max(bound, 1024) / 1024)) << 3;
  if (hasWindow) frame[5] = Math.min(frame.readUInt8(5), enough);
  const { buffer, byteOffset, byteLength } = fzstd.decompress(frame);
  return Buffer.from(buffer, byteOffset, byteLength);
}
