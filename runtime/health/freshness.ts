/** How old the tables are: the age of the oldest record, and of the oldest change, that they lack. */
import type { TableDelay } from '../../crds/pod-reports.ts';
import type { BufferedRange, ChangeTimes } from '../model/rows.ts';
import { partitionKey } from '../model/source.ts';
import type { Lag } from './lag.ts';

/** A change that came late shows for this long. After it, a quiet database is taken to be mirrored. */
const LAST_DELAY_MS = 5 * 60_000;

/** Records that were read for one checkpoint. */
export interface Uncommitted {
  ranges: BufferedRange[];
  changeTimes?: ChangeTimes[];
}

export interface AgedLag extends Lag {
  partitions: (Lag['partitions'][number] & { lagSeconds: number | undefined })[];
  /** Undefined unless it covers all of this process's partitions. */
  seconds: number | undefined;
}

interface Committed extends ChangeTimes {
  at: number;
}

export class Freshness {
  /** By partition that has records to fetch, when the next of them is reckoned to have been sent. */
  readonly #behindSince = new Map<string, number>();
  readonly #committed = new Map<string, Committed>();

  committed({ ranges, changeTimes = [] }: Uncommitted, lag: Lag, now: number): void {
    const behind = new Set(lag.partitions.filter((each) => each.lag).map(partitionKey));
    for (const range of ranges) {
      const key = partitionKey(range);
      if (behind.has(key)) this.#behindSince.set(key, range.times?.last ?? now);
      else this.#behindSince.delete(key);
    }
    for (const times of changeTimes) this.#committed.set(keyOf(times), { ...times, at: now });
  }

  withAges(lag: Lag, uncommitted: Uncommitted[], now: number): AgedLag {
    const ages = this.#ages(lag, uncommitted, now);
    const isKnown = (lag.total !== undefined || ages.length > 0) && !ages.includes(undefined);
    return {
      ...lag,
      partitions: lag.partitions.map((each, at) => ({ ...each, lagSeconds: ages[at] })),
      seconds: isKnown ? ages.reduce<number>((most, age = 0) => Math.max(most, age), 0) : undefined,
    };
  }

  /** Undefined where a partition's lag is, unless it is known to have had a record waiting. */
  #ages(lag: Lag, uncommitted: Uncommitted[], now: number): (number | undefined)[] {
    const read = new Map<string, BufferedRange[]>();
    for (const range of uncommitted.flatMap(({ ranges }) => ranges))
      read.set(partitionKey(range), [...(read.get(partitionKey(range)) ?? []), range]);
    const sinceBefore = new Map(this.#behindSince);
    this.#behindSince.clear();
    return lag.partitions.map((partition) => {
      const key = partitionKey(partition);
      const ranges = read.get(key) ?? [];
      const first = Math.min(...ranges.map(({ times }) => times?.first ?? Infinity));
      if (first < Infinity) return secondsSince(first, now);
      // What was read may be no more than the markers of transactions.
      const offsets = ranges.reduce((sum, { from, to }) => sum + to - from, 0);
      if (partition.lag !== undefined && partition.lag <= offsets) return 0;
      const since = sinceBefore.get(key) ?? (partition.lag === undefined ? undefined : now);
      if (since !== undefined) this.#behindSince.set(key, since);
      return since === undefined ? undefined : secondsSince(since, now);
    });
  }

  /** For each table that has had a change since the process began. */
  delays(uncommitted: Uncommitted[], now: number): TableDelay[] {
    const delays = new Map<string, TableDelay>();
    for (const [key, { sink, table, newest, at }] of this.#committed) {
      const seconds = now - at < LAST_DELAY_MS ? secondsSince(newest, at) : 0;
      delays.set(key, { sink, table, changedAt: newest, seconds });
    }
    for (const times of uncommitted.flatMap(({ changeTimes = [] }) => changeTimes)) {
      const { sink, table, oldest } = times;
      const known = delays.get(keyOf(times));
      const seconds = Math.max(known?.seconds ?? 0, secondsSince(oldest, now));
      delays.set(keyOf(times), { sink, table, changedAt: known?.changedAt, seconds });
    }
    return [...delays.values()];
  }
}

function keyOf({ sink, table }: ChangeTimes): string {
  return `${sink}/${table}`;
}

/** Another machine's clock may be ahead. */
function secondsSince(time: number, now: number): number {
  return Math.max(0, now - time) / 1000;
}
