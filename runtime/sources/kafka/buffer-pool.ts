const STEP_BYTES = 256 * 1024;

/** Recycles the memory of large responses, so that it never waits for the garbage collector. */
export class BufferPool {
  readonly #maxIdleBytes: number;
  readonly #lent = new WeakSet<ArrayBufferLike>();
  #idle: ArrayBufferLike[] = [];

  constructor(maxIdleBytes: number) {
    this.#maxIdleBytes = maxIdleBytes;
  }

  take(size: number): Buffer {
    if (size < Buffer.poolSize) return Buffer.allocUnsafe(size);
    const fitting = this.#idle.find((memory) => memory.byteLength >= size);
    // When none fits, the smallest makes way, so the pool holds no more than are used at once.
    this.#idle = fitting ? this.#idle.filter((memory) => memory !== fitting) : this.#idle.slice(1);
    const memory = fitting ?? Buffer.allocUnsafeSlow(roundUp(size)).buffer;
    this.#lent.add(memory);
    return Buffer.from(memory, 0, size);
  }

  /** Takes back the buffer that `part` is any part of. */
  release(part: Buffer): void {
    if (!this.#lent.delete(part.buffer)) return;
    const idleBytes = this.#idle.reduce((sum, memory) => sum + memory.byteLength, 0);
    if (idleBytes + part.buffer.byteLength > this.#maxIdleBytes) return;
    this.#idle.push(part.buffer);
    this.#idle.sort((a, b) => a.byteLength - b.byteLength);
  }
}

function roundUp(size: number): number {
  return Math.ceil(size / STEP_BYTES) * STEP_BYTES;
}
