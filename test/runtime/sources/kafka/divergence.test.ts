import { expect, test, vi } from 'vitest';
import { DivergenceCheck } from '../../../../runtime/kafka/divergence.ts';
import { failure } from './consumer.ts';

const POSITION = { offset: 200, leaderEpoch: 3, leaderEpochStart: 100 };

function logWith(epochEnd, batch = undefined) {
  return {
    partition: { topic: 'events', partition: 0 },
    epochEnd: async () => epochEnd,
    batchFrom: async () => batch,
    start: async () => 0,
    end: async () => 150,
    cursorAt: async (offset) => ({ offset }),
    checkIdentity: async () => undefined,
  };
}

test('a replica that lacks an epoch only because it was compacted away has not diverged', async () => {
  const check = new DivergenceCheck({ warn: vi.fn() });
  const end = { leaderEpoch: 2, endOffset: 250 };
  expect(await check.find(logWith(end, { leaderEpoch: 4 }), POSITION)).toBeUndefined();
  expect(await check.find(logWith(end, { leaderEpoch: 2 }), POSITION)).toEqual({ offset: 100 });
});

test("a new leader's lagging high watermark is not the end of its log", async () => {
  const log = logWith({ leaderEpoch: 3, endOffset: 200 });
  expect(await new DivergenceCheck({}).findOrCheckEnd(log, POSITION)).toBeUndefined();
});

test('without epochs from the broker, only the end is checked, and one line says so', async () => {
  const warn = vi.fn();
  const check = new DivergenceCheck({ warn });
  expect(await check.find(logWith(undefined), POSITION)).toBeUndefined();
  await expect(check.findOrCheckEnd(logWith(undefined), POSITION)).rejects.toMatchObject(
    failure('SourceChanged', 'is 200, but its log ends at 150'),
  );
  expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('no leader epochs'));
});
