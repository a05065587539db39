import { ByteBuffer } from '../model/byte-buffer.ts';

const NO_LEVEL = -1;

/**
 * A column's definition or repetition levels, in Parquet's run-length encoding. Only a change of
 * level costs anything. Places are counted in entries of the column.
 */
export class LevelRuns {
  /** Of the run that is open. */
  level = NO_LEVEL;
  #start = 0;
  readonly #closed = new ByteBuffer();
  /** How things stood when the run that has the last kept entry was open. */
  readonly #kept = { level: NO_LEVEL, start: 0, length: 0 };

  /** Opens a run at `place`. The entries before `keptEntries` will not be reverted. */
  change(level: number, place: number, keptEntries: number): void {
    if (this.#start < keptEntries) this.#remember();
    this.#close(place);
    this.level = level;
  }

  revert(keptEntries: number): void {
    if (this.#start < keptEntries) return;
    this.level = this.#kept.level;
    this.#start = this.#kept.start;
    this.#closed.length = this.#kept.length;
  }

  /** Ends the last run. Only `clear` may follow. */
  finish(entries: number): Uint8Array {
    this.#close(entries);
    return this.#closed.contents();
  }

  clear(): void {
    this.level = NO_LEVEL;
    this.#start = 0;
    this.#closed.clear();
    this.#remember();
  }

  #remember(): void {
    this.#kept.level = this.level;
    this.#kept.start = this.#start;
    this.#kept.length = this.#closed.length;
  }

  #close(end: number): void {
    let header = (end - this.#start) << 1;
    if (header === 0) return;
    for (; header > 0x7f; header >>>= 7) this.#closed.putByte((header & 0x7f) | 0x80);
    this.#closed.putByte(header);
    this.#closed.putByte(this.level);
    this.#start = end;
  }
}
