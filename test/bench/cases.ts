/** The records and settings that benchmarks of ingestion share. */
import { messages } from '../../examples/generator/messages.ts';

export const ROWS = Number(process.env.FRAZIL_BENCH_ROWS ?? 2_000_000);
export const BY_DAY = { layout: { partitionBy: ['day(timestamp)'] } };

export function* backfill({ rows, days }: { rows: number; days: number }) {
  let index = 0;
  for (const message of messages(rows)) {
    yield { ...message, timestamp: new Date((index++ % days) * 86_400_000).toISOString() };
  }
}

/** No entry is in any message, so each is read to its end. Each starts as a word of theirs does. */
export function withList(size: number) {
  const words = [...messages(size)].map(
    ({ message_body: body }, index) => `${body.slice(0, 3 + (index % 9))}${index.toString(36)}x`,
  );
  return {
    spec: {
      wordLists: [{ name: 'list', words }],
      transform: { filter: "NOT matches_list(message_body, 'list')" },
    },
  };
}
