import type { Slices } from './source.ts';

const SLAB_BYTES = 64 * 1024;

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

let slab = Buffer.alloc(0);
let slabUsed = 0;

/** The parts, one after another. Small copies share their bytes, and so a scanner's view. */
export function copyOf(...parts: Span[]): Span {
  let size = 0;
  for (const { start, end } of parts) size += end - start;
  if (size > SLAB_BYTES / 4) return spanOf(Buffer.concat(parts.map(bytesOf)));
  if (slabUsed + size >= slab.length) [slab, slabUsed] = [Buffer.allocUnsafeSlow(SLAB_BYTES), 0];
  const first = slabUsed;
  for (const { bytes, start, end } of parts) slabUsed += bytes.copy(slab, slabUsed, start, end);
  return { bytes: slab, start: first, end: slabUsed };
}

export function bytesOf({ bytes, start, end }: Span): Buffer {
  return end - start === bytes.length ? bytes : bytes.subarray(start, end);
}
