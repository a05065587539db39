import type { Slices } from './source.ts';

/** A stretch of some bytes. A subarray costs far more to make, and each needs its own view to be scanned. */
export interface Span {
  bytes: Buffer;
  start: number;
  end: number;
}

export function spanOf(bytes: Buffer): Span {
  return { bytes, start: 0, end: bytes.length };
}

/** Undefined for a null. */
export function spanAt(bytes: Buffer, slices: Slices, index: number): Span | undefined {
  const start = slices.starts[index] ?? 0;
  const length = slices.lengths[index] ?? -1;
  return length < 0 ? undefined : { bytes, start, end: start + length };
}

export function bytesOf({ bytes, start, end }: Span): Buffer {
  return end - start === bytes.length ? bytes : bytes.subarray(start, end);
}
