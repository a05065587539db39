import type { RecordBatch, SourceEvent } from '../source.ts';
import type { Reader, Readers } from './readers.ts';
import { decodeSlice, type LogSlice } from './record-batches.ts';
import { createColumns } from './record-scanner.ts';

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

/** What was fetched and waits for `poll`, in order of arrival. */
export class Deliveries {
  readonly #readers: Readers;
  readonly #columns = createColumns();
  readonly #queue: (Fetched | Loss)[] = [];
  #withCaller?: Fetched;

  constructor(readers: Readers) {
    this.#readers = readers;
  }

  add(delivery: Fetched | Loss): void {
    this.#queue.push(delivery);
  }

  /** Takes back the last delivery. What the caller left unread will be fetched again. */
  reclaim(): void {
    const fetched = this.#withCaller;
    this.#withCaller = undefined;
    for (const { reader, to } of fetched?.slices ?? []) {
      if (reader.position !== to) this.#readers.rewind(reader);
    }
    fetched?.onDone();
  }

  next(): SourceEvent | undefined {
    for (let delivery = this.#queue.shift(); delivery; delivery = this.#queue.shift()) {
      const event = 'slices' in delivery ? this.#records(delivery) : this.#loss(delivery);
      if (event) return event;
    }
    return undefined;
  }

  #loss({ reader, from, to }: Loss): SourceEvent | undefined {
    if (!this.#readers.isCurrent(reader)) return undefined;
    reader.position = to;
    return { kind: 'lost', topic: reader.topic, partition: reader.partition, from, to };
  }

  #records(fetched: Fetched): SourceEvent | undefined {
    fetched.onTaken();
    if (!fetched.slices.some(({ reader }) => this.#readers.isCurrent(reader))) {
      fetched.onDone();
      return undefined;
    }
    this.#withCaller = fetched;
    return { kind: 'records', batches: this.#decode(fetched) };
  }

  *#decode(fetched: Fetched): Generator<RecordBatch> {
    // The caller may seek or poll between any two batches.
    const isLive = (reader: Reader): boolean =>
      this.#withCaller === fetched && this.#readers.isCurrent(reader);

    for (const slice of fetched.slices) {
      if (!isLive(slice.reader)) continue;
      for (const batch of decodeSlice(slice, this.#columns)) {
        slice.reader.position = batch.to;
        yield batch;
        if (!isLive(slice.reader)) break;
      }
    }
  }
}
