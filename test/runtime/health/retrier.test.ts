import { pino } from 'pino';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { PipelineError } from '../../../runtime/model/errors.ts';
import { Monitor } from '../../../runtime/health/monitor.ts';
import { Retrier } from '../../../runtime/health/retrier.ts';

let monitor: Monitor;
let retrier: Retrier;

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  monitor = new Monitor();
  monitor.started();
  retrier = new Retrier(new AbortController().signal, monitor, pino({ level: 'silent' }));
});
afterEach(() => vi.useRealTimers());

/** Whether work that takes this long is reported before it ends. */
async function isOverdue(seconds: number, mebibytes = 0) {
  let resolve;
  const promise = new Promise((ended) => (resolve = ended));
  const run = retrier.run('writing', () => promise, { bytes: mebibytes * 2 ** 20 });
  vi.advanceTimersByTime(seconds * 1000);
  const problem = monitor.problem();
  resolve();
  await run;
  expect(monitor.problem()).toBeUndefined();
  return problem?.startsWith('writing is overdue') ?? false;
}

test('work that is always slow is reported once, and then known to be', async () => {
  expect([await isOverdue(40), await isOverdue(40), await isOverdue(60)]).toEqual([
    true,
    false,
    false,
  ]);
});

test('work earns time by being larger than before, not by being large', async () => {
  expect(await isOverdue(1)).toBe(false);
  expect(await isOverdue(10, 512)).toBe(false);
  expect(await isOverdue(40, 512)).toBe(true);
  expect(await isOverdue(200, 1024)).toBe(false);
});

test('a long outage does not hide the next', async () => {
  expect([await isOverdue(3600), await isOverdue(46)]).toEqual([true, true]);
  for (let run = 0; run < 10; run++) await isOverdue(0);
  expect(await isOverdue(16)).toBe(true);
});

test('work that is given up leaves no problem behind', async () => {
  const giveUp = new AbortController();
  const options = { deadline: giveUp.signal };
  const down = new PipelineError('SinkUnavailable', 'down');
  const failing = retrier.run('sending', () => Promise.reject(down), options);
  void retrier.run('hanging', () => new Promise(() => undefined), options);
  await vi.advanceTimersByTimeAsync(16_000);
  expect(monitor.problem()).toBe('sending is failing: down');
  giveUp.abort();
  await expect(failing).rejects.toThrow();
  expect(monitor.problem()).toBeUndefined();
});
