/** Gathers a sink's discrepancies into one finding for each cause. */
import { type Finding, type Findings, noFindings } from '../../model/findings.ts';
import { formatOffsets, type OffsetRange } from '../../model/ledger/offset-ranges.ts';

/** Past this many, a range is widened to take in the next. */
const MAX_RANGES = 10_000;

export interface Cause {
  list: keyof Findings;
  kind: Finding['kind'];
  /** Follows "3 records of offsets 4-6 of events:0". */
  what: string;
}

export class OffsetRanges {
  readonly ranges: OffsetRange[] = [];

  add({ topic, partition, epoch, from, to }: OffsetRange): void {
    const last = this.ranges.at(-1);
    const follows =
      last?.topic === topic &&
      last.partition === partition &&
      last.epoch === epoch &&
      last.from <= from;
    if (follows && (from <= last.to || this.ranges.length >= MAX_RANGES))
      last.to = Math.max(last.to, to);
    else this.ranges.push({ topic, partition, epoch, from, to });
  }
}

export class Discrepancies {
  readonly #place: string;
  readonly #found = new Map<string, { cause: Cause; count: number; offsets: OffsetRanges }>();

  constructor(place: string) {
    this.#place = place;
  }

  /** Records that are known one by one are kept apart from those that are somewhere in a range. */
  add(cause: Cause, count: number, ranges: OffsetRange[]): void {
    const key = `${String(sizeOf(ranges) === count)} ${cause.what}`;
    const found = this.#found.get(key) ?? { cause, count: 0, offsets: new OffsetRanges() };
    this.#found.set(key, found);
    found.count += count;
    for (const range of ranges) found.offsets.add(range);
  }

  findings(): Findings {
    const findings = noFindings();
    for (const { cause, count, offsets } of this.#found.values()) {
      const { ranges } = offsets;
      const where = `${sizeOf(ranges) === count ? 'of' : 'among'} ${formatOffsets(ranges)} `;
      const what =
        count > 1 ? cause.what : cause.what.replace(/^are/, 'is').replace(/^were/, 'was');
      const message = `${count} ${count > 1 ? 'records' : 'record'} ${ranges.length > 0 ? where : ''}${what}`;
      findings[cause.list].push({ kind: cause.kind, place: this.#place, message, offsets: ranges });
    }
    return findings;
  }
}

export function fault(kind: Finding['kind'], what: string): Cause {
  return { list: 'faults', kind, what };
}

export function note(kind: Finding['kind'], what: string): Cause {
  return { list: 'notes', kind, what };
}

export function unchecked(what: string): Cause {
  return { list: 'unchecked', kind: 'unchecked', what };
}

function sizeOf(ranges: OffsetRange[]): number {
  return ranges.reduce((sum, { from, to }) => sum + to - from, 0);
}
