/** Writes the parts of a record as Kafka encodes them. */
import type { ByteBuffer } from '../model/byte-buffer.ts';

export function putVarint(out: ByteBuffer, value: number): void {
  let zigzag = ((value << 1) ^ (value >> 31)) >>> 0;
  for (; zigzag > 0x7f; zigzag >>>= 7) out.putByte((zigzag & 0x7f) | 0x80);
  out.putByte(zigzag);
}

export function putSized(out: ByteBuffer, bytes: Uint8Array | null): void {
  putVarint(out, bytes?.length ?? -1);
  if (bytes) out.putBytes(bytes);
}

export function putHeaders(
  out: ByteBuffer,
  headers: [name: Uint8Array, value: Uint8Array | null][],
): void {
  putVarint(out, headers.length);
  for (const header of headers) for (const part of header) putSized(out, part);
}
