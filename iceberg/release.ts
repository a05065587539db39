const { port1: nowhere } = new MessageChannel();
nowhere.close();

/** Node has it from 21. Only it can free what a native module allocated. */
type Transferable = ArrayBuffer & { transfer?: (bytes: number) => ArrayBuffer };

/**
 * Frees a buffer's memory now, where the garbage collector may be minutes away: a closed port takes
 * what it is sent, and drops it. Every view of that memory becomes empty.
 */
export function release({ buffer, byteLength }: ArrayBufferView): void {
  // A smaller one may share its memory with others.
  if (byteLength < Buffer.poolSize / 2) return;
  const memory = buffer as Transferable;
  if (memory.transfer) memory.transfer(0);
  else nowhere.postMessage(undefined, [memory]);
}
