/** Encodes format v3's deletion vectors, and the Puffin file that holds them. */
import { crc32 } from 'node:zlib';
import { BITMAP_BYTES, MAX_ARRAY_VALUES, VECTOR_MAGIC, WITHOUT_RUNS } from './deletion-vector.ts';
import type { PositionSet } from './position-set.ts';

const PUFFIN_MAGIC = Buffer.from('PFA1');
/** Of the positions in the container that is being filled. */
const lowHalves = new Uint16Array(2 ** 16);
/** The id of the metadata column `_pos`. */
const ROW_POSITION_ID = 2147483645;

export interface Vector {
  dataPath: string;
  positions: PositionSet;
}

/** @returns also where each vector lies in the file */
export function encodePuffin(vectors: Vector[]): {
  bytes: Buffer;
  blobs: { offset: number; length: number }[];
} {
  let end = PUFFIN_MAGIC.length;
  const contents: Buffer[] = [];
  const blobs = vectors.map(({ dataPath, positions }) => {
    const content = encodeVector(positions);
    const offset = end;
    contents.push(content);
    end += content.length;
    return {
      ...{ type: 'deletion-vector-v1', fields: [ROW_POSITION_ID] },
      ...{ 'snapshot-id': -1, 'sequence-number': -1, offset, length: content.length },
      properties: { 'referenced-data-file': dataPath, cardinality: String(positions.size) },
    };
  });
  const footer = Buffer.from(JSON.stringify({ blobs, properties: { 'created-by': 'Frazil' } }));
  const trailer = littleEndian(footer.length, 0);
  return {
    bytes: Buffer.concat([PUFFIN_MAGIC, ...contents, PUFFIN_MAGIC, footer, trailer, PUFFIN_MAGIC]),
    blobs,
  };
}

function encodeVector(positions: PositionSet): Buffer {
  // One bucket of 32-bit positions, counted in 64 bits, whose key is 0.
  const body = Buffer.concat([
    bigEndian(VECTOR_MAGIC),
    littleEndian(1, 0, 0),
    ...roaring(positions),
  ]);
  return Buffer.concat([bigEndian(body.length), body, bigEndian(crc32(body))]);
}

function roaring(positions: PositionSet): Buffer[] {
  const containers: { key: number; count: number; bytes: Buffer }[] = [];
  let [key, count] = [0, 0];
  const close = (): void => {
    if (count > 0)
      containers.push({ key, count, bytes: encodeContainer(lowHalves.subarray(0, count)) });
    count = 0;
  };
  positions.forEach((position) => {
    if (position >>> 16 !== key) close();
    key = position >>> 16;
    lowHalves[count++] = position;
  });
  close();
  const header = Buffer.alloc(8 + 8 * containers.length);
  header.writeUInt32LE(WITHOUT_RUNS, 0);
  header.writeUInt32LE(containers.length, 4);
  let offset = header.length;
  containers.forEach(({ key, count, bytes }, index) => {
    header.writeUInt16LE(key, 8 + 4 * index);
    header.writeUInt16LE(count - 1, 10 + 4 * index);
    header.writeUInt32LE(offset, 8 + 4 * (containers.length + index));
    offset += bytes.length;
  });
  return [header, ...containers.map(({ bytes }) => bytes)];
}

function encodeContainer(values: Uint16Array): Buffer {
  if (values.length <= MAX_ARRAY_VALUES) return Buffer.from(values.slice().buffer);
  const bits = Buffer.alloc(BITMAP_BYTES);
  for (const value of values) bits[value >> 3] = (bits[value >> 3] ?? 0) | (1 << (value & 7));
  return bits;
}

function littleEndian(...numbers: number[]): Buffer {
  return Buffer.from(Uint32Array.from(numbers).buffer);
}

function bigEndian(number: number): Buffer {
  return littleEndian(number).swap32();
}
