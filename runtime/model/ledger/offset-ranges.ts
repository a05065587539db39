import { z } from 'zod';
import { partitionKey } from '../source.ts';

const RANGES_NAMED = 5;

/** Offsets from `from` up to, but not including, `to`. */
export const offsetRange = z.object({
  topic: z.string(),
  partition: z.int(),
  epoch: z.int(),
  from: z.int(),
  to: z.int(),
});

export type OffsetRange = z.output<typeof offsetRange>;

/** For a message: the first few, as `offsets 0-9 of events:0, 4-4 of events:1`. */
export function formatOffsets(ranges: readonly OffsetRange[]): string {
  const named = ranges
    .slice(0, RANGES_NAMED)
    .map((range) => `${range.from}-${range.to - 1} of ${partitionKey(range)}`);
  const more = ranges.length - named.length;
  return `offsets ${named.join(', ')}${more > 0 ? ` and ${more} more ranges` : ''}`;
}

/** In order, with those that touch made one. */
export function joinRanges(ranges: OffsetRange[]): OffsetRange[] {
  const sorted = ranges.toSorted(
    (a, b) =>
      a.topic.localeCompare(b.topic) ||
      a.partition - b.partition ||
      a.epoch - b.epoch ||
      a.from - b.from,
  );
  const joined: OffsetRange[] = [];
  for (const range of sorted) {
    const last = joined.at(-1);
    if (last && overlaps({ ...last, to: last.to + 1 }, range))
      last.to = Math.max(last.to, range.to);
    else joined.push({ ...range });
  }
  return joined;
}

export function overlaps(a: OffsetRange, b: OffsetRange): boolean {
  const isSameLog = a.topic === b.topic && a.partition === b.partition && a.epoch === b.epoch;
  return isSameLog && a.from < b.to && b.from < a.to;
}
