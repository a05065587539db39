/** Cuts what a Kafka sink took at the marks of its transactions. */
import type { ProducerMark } from '../../../model/ledger/sink-position.ts';
import { decodeMarks, type RowMarks } from '../marks.ts';
import { partitionKey } from '../../../model/source.ts';
import { OffsetRanges } from '../../audit/discrepancies.ts';
import { type SinkRow, type Taken, takenIn } from '../../audit/ledger-rows.ts';

/** In place of a producer's number, where it wrote to another topic. */
export const ELSEWHERE = -1;

export interface Producers {
  /** Filled as the marks are read, by producer id. */
  numbers: Map<string, number>;
  isThere(target: Omit<RowMarks, 'marks'>): boolean;
}

export interface Mark extends ProducerMark, Omit<RowMarks, 'marks'> {
  /** The ledger's. */
  epoch: number;
  /** Counts the producer ids, which a transactional id changes now and then, in the ledger's order. */
  producer: number;
}

/** The records that one partition's transactions are to have committed between two marks. */
export interface Interval {
  after: Mark | undefined;
  /** Undefined for what follows the partition's last mark. */
  upTo: Mark | undefined;
  count: number;
  offsets: OffsetRanges;
  /** Whether the ledger ends before `upTo`, so that more was sent than it has. */
  isOpen: boolean;
  /** Whether some are of rows that were folded, or decided by the first release. */
  lacksMarks: boolean;
}

/** Negative if `a` was committed first. */
export function compareMarks(
  a: Pick<Mark, 'producer' | 'producerEpoch' | 'time'>,
  b: Mark,
): number {
  return a.producer - b.producer || a.producerEpoch - b.producerEpoch || a.time - b.time;
}

export async function* intervalsOf(
  rows: AsyncIterable<SinkRow>,
  producers: Producers,
): AsyncGenerator<Interval> {
  let cutter: Cutter | undefined;
  for await (const row of rows) {
    if (cutter?.key !== partitionKey(row)) {
      yield* cutter?.finish() ?? [];
      cutter = new Cutter(partitionKey(row));
    }
    yield* cutter.add(row, marksIn(row, producers));
  }
  yield* cutter?.finish() ?? [];
}

function marksIn({ marks: encoded, epoch }: SinkRow, producers: Producers): Mark[] {
  if (!encoded) return [];
  const { marks, ...target } = decodeMarks(encoded);
  const { numbers } = producers;
  const isThere = producers.isThere(target);
  return marks.map((mark) => {
    const producer = isThere ? (numbers.get(mark.producerId) ?? numbers.size) : ELSEWHERE;
    if (isThere) numbers.set(mark.producerId, producer);
    return { ...target, ...mark, epoch, producer };
  });
}

class Cutter {
  readonly key: string;
  #open: Interval = opened(undefined);
  /** The next is last. */
  #ahead: Mark[] = [];
  #latest: Mark | undefined;

  constructor(key: string) {
    this.key = key;
  }

  *add(row: SinkRow, marks: Mark[]): Generator<Interval> {
    const [next] = this.#ahead;
    if (next && (next.epoch !== row.epoch || (marks[0] && marks[0].replay !== next.replay)))
      yield* this.#closeUpTo(Infinity, true);
    // A row repeats the marks that it shares with the one before.
    const latest = this.#latest;
    const fresh = marks.filter(
      (mark) => mark.producer !== latest?.producer || compareMarks(mark, latest) > 0,
    );
    this.#latest = fresh.at(-1) ?? latest;
    this.#ahead = fresh.reverse().concat(this.#ahead);
    const runs = [...takenIn(row)];
    const [from = row.from, to = row.to] = [runs[0]?.from, runs.at(-1)?.to];
    // Where a record gave several messages, only the whole row's count is known.
    const isUneven = runs.reduce((sum, { count }) => sum + count, 0) < row.count;
    if (isUneven) this.#ahead = this.#ahead.filter(({ offset }) => offset <= from || offset >= to);
    for (const taken of isUneven ? [{ ...row, from, to }] : runs)
      yield* this.#take(taken, marks.length === 0);
    yield* this.#closeUpTo(row.to);
  }

  *finish(): Generator<Interval> {
    yield* this.#closeUpTo(Infinity, true);
    if (this.#open.count > 0) yield this.#open;
  }

  *#take(taken: Taken, lacksMarks: boolean): Generator<Interval> {
    const isWhole = taken.count === taken.to - taken.from;
    for (let { from } = taken; from < taken.to;) {
      yield* this.#closeUpTo(from);
      const to = Math.min(taken.to, (isWhole ? this.#ahead.at(-1)?.offset : undefined) ?? Infinity);
      this.#open.count += isWhole ? to - from : taken.count;
      this.#open.offsets.add({ ...taken, from, to });
      this.#open.lacksMarks ||= lacksMarks;
      from = to;
    }
  }

  *#closeUpTo(offset: number, isOpen = false): Generator<Interval> {
    for (let upTo; (upTo = this.#ahead.at(-1)) && upTo.offset <= offset; this.#ahead.pop()) {
      yield { ...this.#open, upTo, isOpen };
      this.#open = opened(upTo);
    }
  }
}

function opened(after: Mark | undefined): Interval {
  return {
    after,
    upTo: undefined,
    count: 0,
    offsets: new OffsetRanges(),
    isOpen: false,
    lacksMarks: false,
  };
}
