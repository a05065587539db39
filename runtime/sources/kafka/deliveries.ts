import { release } from '../../../iceberg/release.ts';
import type { Cursor, RecordBatch, SourceEvent } from '../../model/source.ts';
import type { Reader, Readers } from './readers.ts';
import { decodeSlice, type LogSlice } from '../../kafka/record-batches.ts';
import { createColumns } from '../../kafka/record-scanner.ts';

export interface FetchedSlice extends LogSlice {
  reader: Reader;
  to: number;
}

export interface Fetched {
  slices: FetchedSlice[];
  /** Called when it leaves the queue. */
  onTaken: () => void;
  /** Called when nothing refers to its bytes any more. */
  onDone: () => void;
}

export interface Loss {
  reader: Reader;
  from: number;
  to: number;
}

export interface Divergence {
  reader: Reader;
  cursor: Cursor;
}

/**
 * Native codecs free their output only between turns of the event loop, and heartbeats need those
 * turns too. So a response that expands to more than this is spread over several polls.
 */
const EXPANDED_BYTES_PER_POLL = 4 * 2 ** 20;

/** The response whose batches the caller is working through. */
interface Opened {
  fetched: Fetched;
  batches: Iterator<RecordBatch | 'pause'>;
  paused: boolean;
}

/** What was fetched and waits for `poll`, in order of arrival. */
export class Deliveries {
  readonly #readers: Readers;
  readonly #columns = createColumns();
  readonly #queue: (Fetched | Loss | Divergence)[] = [];
  #opened?: Opened;
  /** What batches were expanded into. Each 32 MiB left to the garbage collector would cost a full collection. */
  readonly #expanded: Buffer[] = [];

  constructor(readers: Readers) {
    this.#readers = readers;
  }

  add(delivery: Fetched | Loss): void {
    this.#queue.push(delivery);
  }

  /** It comes after what was fetched before it, and nothing follows. */
  addDivergence(reader: Reader, cursor: Cursor): void {
    reader.hasDiverged = true;
    this.#queue.push({ reader, cursor });
  }

  /** Ends the previous delivery: what the caller left unread of it will be fetched again. */
  next(): SourceEvent | undefined {
    // After a pause the last may have more records.
    const done = this.#expanded.length - (this.#opened?.paused ? 1 : 0);
    this.#expanded.splice(0, done).forEach(release);
    if (this.#opened?.paused) return resume(this.#opened);
    this.#reclaim();
    for (let delivery = this.#queue.shift(); delivery; delivery = this.#queue.shift()) {
      const event = 'slices' in delivery ? this.#records(delivery) : this.#gap(delivery);
      if (event) return event;
    }
    return undefined;
  }

  #reclaim(): void {
    if (!this.#opened) return;
    const { fetched, batches } = this.#opened;
    this.#opened = undefined;
    batches.return?.();
    for (const { reader, to } of fetched.slices) {
      if (reader.delivered.offset !== to) this.#readers.rewind(reader);
    }
    fetched.onDone();
  }

  #gap(delivery: Loss | Divergence): SourceEvent | undefined {
    const { reader } = delivery;
    const { topic, partition } = reader;
    if (!this.#readers.isCurrent(reader)) return undefined;
    if ('cursor' in delivery)
      return { kind: 'diverged', topic, partition, cursor: delivery.cursor };
    reader.delivered = { offset: delivery.to };
    return { kind: 'lost', topic, partition, from: delivery.from, to: delivery.to };
  }

  #records(fetched: Fetched): SourceEvent | undefined {
    fetched.onTaken();
    if (!fetched.slices.some(({ reader }) => this.#readers.isCurrent(reader))) {
      fetched.onDone();
      return undefined;
    }
    this.#opened = { fetched, batches: this.#decode(fetched.slices), paused: false };
    return resume(this.#opened);
  }

  *#decode(slices: FetchedSlice[]): Generator<RecordBatch | 'pause'> {
    let expandedBytes = 0;
    for (const slice of slices) {
      const { reader } = slice;
      const batches = decodeSlice(slice, this.#columns);
      // The caller may seek between any two batches.
      while (this.#readers.isCurrent(reader)) {
        const next = batches.next();
        if (next.done) break;
        const { to: offset, leaderEpoch, leaderEpochStart, bytes } = next.value;
        reader.delivered = { offset, leaderEpoch, leaderEpochStart };
        if (bytes !== slice.records && bytes !== this.#expanded.at(-1)) {
          this.#expanded.push(bytes);
          expandedBytes += bytes.length;
        }
        yield next.value;
        if (expandedBytes < EXPANDED_BYTES_PER_POLL) continue;
        expandedBytes = 0;
        yield 'pause';
      }
    }
  }
}

function resume(opened: Opened): SourceEvent {
  opened.paused = false;
  return { kind: 'records', batches: untilPause(opened) };
}

function* untilPause(opened: Opened): Generator<RecordBatch> {
  for (let next = opened.batches.next(); !next.done; next = opened.batches.next()) {
    if (next.value === 'pause') {
      opened.paused = true;
      return;
    }
    yield next.value;
  }
}
