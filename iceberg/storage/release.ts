/**
 * Frees a buffer's memory at the next minor collection, where a major one may be minutes away.
 * Every view of that memory becomes empty.
 */
export function release({ buffer }: Buffer): void {
  structuredClone(buffer, { transfer: [buffer as ArrayBuffer] });
}
