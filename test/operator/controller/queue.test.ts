import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Queue } from '../../../operator/controller/queue.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));
const laneOf = (key) => key[0];

test('a burst of adds makes one pass, and an add during a pass one more', async () => {
  const work = vi.fn(() => after(100, 'forget'));
  const queue = new Queue({ work, laneOf, width: 4 });
  for (let i = 0; i < 5; i++) queue.add('a');
  await vi.advanceTimersByTimeAsync(50);
  expect(work).toHaveBeenCalledTimes(1);
  for (let i = 0; i < 5; i++) queue.add('a');
  await vi.runAllTimersAsync();
  expect(work).toHaveBeenCalledTimes(2);
});

test('a lane that is stuck holds up no other', async () => {
  const begun = [];
  const work = (key) => (
    begun.push(key),
    key[0] === 'a' ? new Promise(() => undefined) : after(1, 'forget')
  );
  const queue = new Queue({ work, laneOf, width: 2 });
  for (const key of ['a1', 'a2', 'a3', 'b1', 'b2', 'b3']) queue.add(key);
  await vi.runAllTimersAsync();
  expect(begun.sort()).toEqual(['a1', 'a2', 'b1', 'b2', 'b3']);
  expect(queue.depth).toBe(1);
});

test('failures back off up to a limit, and a success starts afresh', async () => {
  const results = [...Array(9).fill('retry'), { afterMs: 60_000 }, 'retry', 'forget'];
  const times = [];
  const queue = new Queue({
    work: async () => results[times.push(Date.now()) - 1],
    laneOf,
    width: 1,
  });
  queue.add('a');
  await vi.runAllTimersAsync();
  const longest = [500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000, 30_000, 60_000, 500];
  expect(times).toHaveLength(results.length);
  longest.forEach((ms, i) => {
    expect(times[i + 1] - times[i]).toBeGreaterThanOrEqual(0.8 * ms - 1);
    expect(times[i + 1] - times[i]).toBeLessThanOrEqual(ms + 2);
  });
});

test('stopping waits for the pass under way, and starts no other', async () => {
  const ended = [];
  const work = async (key) => (ended.push(await after(100, key)), 'retry');
  const queue = new Queue({ work, laneOf, width: 1 });
  for (const key of ['a1', 'a2']) queue.add(key);
  await vi.advanceTimersByTimeAsync(10);
  const stopped = queue.stop().then(() => [...ended]);
  await vi.runAllTimersAsync();
  expect([await stopped, ended]).toEqual([['a1'], ['a1']]);
});

test('in any schedule a key has one pass at a time, and one after its last add', async () => {
  const adds = fc.array(fc.tuple(fc.constantFrom('a1', 'a2', 'a3', 'b1'), fc.nat(30)), {
    size: 'medium',
  });
  await fc.assert(
    fc.asyncProperty(adds, fc.infiniteStream(fc.nat(40)), async (schedule, durations) => {
      const [running, unseen, faults] = [new Set(), new Set(), []];
      const work = async (key) => {
        if (running.has(key)) faults.push(`${key} twice`);
        running.add(key);
        unseen.delete(key);
        if ([...running].filter((each) => laneOf(each) === 'a').length > 2) faults.push('too wide');
        await after(durations.next().value);
        running.delete(key);
        return 'forget';
      };
      const queue = new Queue({ work, laneOf, width: 2 });
      for (const [key, wait] of schedule) {
        unseen.add(key);
        queue.add(key);
        await vi.advanceTimersByTimeAsync(wait);
      }
      await vi.runAllTimersAsync();
      expect([...faults, ...unseen]).toEqual([]);
    }),
  );
});
