import type { ByteBuffer } from '../model/byte-buffer.ts';

const WORD_BYTES = 4;

/** Text that every record repeats, such as a name. It is compared and written a 32-bit word at a time. */
export class FixedText {
  readonly length: number;
  readonly #inner: number[] = [];
  /** It overlaps the word before. */
  readonly #last: number;

  /** @param text of at least `WORD_BYTES` */
  constructor(text: string) {
    const bytes = Buffer.from(text);
    this.length = bytes.length;
    for (let at = 0; at < this.length - WORD_BYTES; at += WORD_BYTES)
      this.#inner.push(bytes.readInt32LE(at));
    this.#last = bytes.readInt32LE(this.length - WORD_BYTES);
  }

  /** The view must have `length` bytes there. */
  isAt(view: DataView, start: number): boolean {
    const inner = this.#inner;
    for (let index = 0; index < inner.length; index++)
      if (view.getInt32(start + WORD_BYTES * index, true) !== inner[index]) return false;
    return view.getInt32(start + this.length - WORD_BYTES, true) === this.#last;
  }

  appendTo(out: ByteBuffer): void {
    out.reserve(this.length);
    const { view, length: start } = out;
    const inner = this.#inner;
    for (let index = 0; index < inner.length; index++)
      view.setInt32(start + WORD_BYTES * index, inner[index] ?? 0, true);
    view.setInt32(start + this.length - WORD_BYTES, this.#last, true);
    out.length = start + this.length;
  }
}

/** A member's name in quotes and its colon, as most producers write them. The empty name takes a space, to fill a word. */
export function memberName(name: string, before = ''): FixedText {
  return new FixedText(`${before}${JSON.stringify(name)}:`.padEnd(WORD_BYTES));
}
