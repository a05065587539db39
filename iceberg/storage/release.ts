const { port1: nowhere } = new MessageChannel();
nowhere.close();

/**
 * Frees a buffer's memory now, where the garbage collector may be minutes away: a closed port takes
 * what it is sent, and drops it. Every view of that memory becomes empty.
 */
export function release({ buffer }: Buffer): void {
  nowhere.postMessage(undefined, [buffer as ArrayBuffer]);
}
