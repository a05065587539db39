import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { yieldWhileBusy } from '../../../../runtime/sources/kafka/event-loop.ts';

/** Blocks the thread for a millisecond in each turn of the event loop. */
function work(turns) {
  const job = { left: turns };
  job.done = (async () => {
    for (; job.left > 0; job.left--) {
      await nextTurn();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  })();
  return job;
}

test('work that takes many turns ends before the next batch is given', async () => {
  const checkpoint = work(50);
  await yieldWhileBusy(Infinity);
  expect(checkpoint.left).toBe(0);
});

test('long work does not hold the next batch back until it ends', async () => {
  const compaction = work(3000);
  await yieldWhileBusy();
  expect(compaction.left).toBeGreaterThan(0);
  compaction.left = 0;
  await compaction.done;
});
