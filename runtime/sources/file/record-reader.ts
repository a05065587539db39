import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { toUtf8 } from '../../../crds/text-encoding.ts';
import { release } from '../../../iceberg/release.ts';
import type { PipelineError } from '../../model/errors.ts';
import type { Slices } from '../../model/source.ts';
import { LINE_FEED } from './characters.ts';
import { type Input, unpacked, unreadable } from './input.ts';
import { RecordSplitter } from './record-splitter.ts';
import { TextWindow } from './text-window.ts';

const FINGERPRINT_DIGITS = 32;

/** One pass over an input's records. */
export class RecordReader {
  /** How many records have been read. */
  offset = 0;

  readonly #name: string;
  readonly #isFile: boolean;
  readonly #stream: Readable;
  readonly #chunks: AsyncGenerator<Buffer, void>;
  readonly #window: TextWindow;
  readonly #splitter: RecordSplitter;
  readonly #digest = createHash('sha256');
  /** The first of the window's records that has not been read. */
  #next = 0;
  #filling: Promise<boolean> | undefined;
  #failure: PipelineError | undefined;
  #wake: (() => void) | undefined;

  constructor(input: Input, maxRecordBytes: number) {
    this.#name = input.name;
    this.#isFile = input.realPath !== undefined;
    try {
      this.#stream = input.open();
    } catch (error) {
      throw unreadable(input.name, error);
    }
    // The error is thrown again when the stream is read, which may not be at once.
    this.#stream.on('error', () => undefined);
    this.#chunks = toUtf8(unpacked(this.#stream, input.avro));
    this.#window = new TextWindow(maxRecordBytes);
    this.#splitter = new RecordSplitter(this.#window);
  }

  /**
   * Waits until there are records to read; false at the end. It may overwrite those read before.
   * A fault in the input is thrown only after every record before it has been read.
   */
  hasMore(): Promise<boolean> {
    return (this.#filling ??= this.#fill().finally(() => {
      this.#filling = undefined;
      this.#wake?.();
    }));
  }

  /** Waits until `hasMore` can answer at once; false if that takes too long. Reading goes on. */
  readyWithin(milliseconds: number): Promise<boolean> {
    // Not Promise.race, which would leak a callback for every wait while a pipe is silent.
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, milliseconds, false);
      this.#wake = () => {
        clearTimeout(timer);
        resolve(true);
      };
      // A failure is kept, for the next `hasMore` to throw.
      if (!this.#filling) this.hasMore().catch(() => undefined);
    });
  }

  /** The next record, left unread; empty at the end. */
  peek(): Buffer {
    const { bytes, starts, lengths } = this.#window;
    const start = starts[this.#next] ?? 0;
    return bytes.subarray(start, start + (lengths[this.#next] ?? 0));
  }

  /** Reads the records that are at hand, or only the first `limit` of them. */
  read(limit = Infinity): { bytes: Buffer; values: Slices } {
    const { bytes, starts, lengths } = this.#window;
    const end = Math.min(starts.length, this.#next + limit);
    const values = {
      starts: new Int32Array(starts.slice(this.#next, end)),
      lengths: new Int32Array(lengths.slice(this.#next, end)),
    };
    this.#addToDigest(bytes, values);
    this.offset += end - this.#next;
    this.#next = end;
    return { bytes, values };
  }

  /** Stops short if the input ends first. */
  async skipTo(offset: number): Promise<void> {
    while (this.offset < offset && (await this.hasMore())) this.read(offset - this.offset);
  }

  /** The SHA-256 of the records read, each followed by a line feed. Ledgers store it. */
  fingerprint(): string {
    return this.#digest.copy().digest('hex').slice(0, FINGERPRINT_DIGITS);
  }

  close(): void {
    this.#stream.destroy();
  }

  async #fill(): Promise<boolean> {
    const window = this.#window;
    while (this.#next === window.starts.length) {
      if (this.#failure) throw this.#failure;
      if (window.ended) return false;
      try {
        const chunk = await this.#chunks.next();
        window.append(chunk.done ? Buffer.alloc(0) : chunk.value);
        if (!chunk.done && this.#isFile) releaseIfWhole(chunk.value);
        window.ended = chunk.done === true;
        this.#next = 0;
        this.#splitter.split();
      } catch (error) {
        this.#failure = unreadable(this.#name, error);
      }
    }
    return true;
  }

  /** Records that are one line feed apart, as in JSON Lines, are hashed in one call. */
  #addToDigest(bytes: Buffer, { starts, lengths }: Slices): void {
    let runStart = starts[0];
    starts.forEach((start, index) => {
      const end = start + (lengths[index] ?? 0);
      const following = starts[index + 1];
      if (following === end + 1 && bytes[end] === LINE_FEED) return;
      this.#digest.update(bytes.subarray(runStart, end)).update('\n');
      runStart = following;
    });
  }
}

/** The rest of a chunk's memory may be the next one's. */
function releaseIfWhole(chunk: Buffer): void {
  if (chunk.length === chunk.buffer.byteLength) release(chunk);
}
