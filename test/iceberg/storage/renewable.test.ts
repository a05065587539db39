import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { IcebergError } from '../../../iceberg/errors.ts';
import { Renewable } from '../../../iceberg/storage/renewable.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function counter(lifetimeMs: number) {
  let issued = 0;
  const issue = vi.fn(async () => ({ value: ++issued, lifetimeMs }));
  return { issue, renewable: new Renewable(issue) };
}

it.each([
  [2000, 1000],
  [30_000, 15_000],
  [3_600_000, 3_300_000],
])('renews a lifetime of %i ms after %i ms, once for all callers', async (lifetime, due) => {
  const { renewable } = counter(lifetime);
  await renewable.get();
  vi.advanceTimersByTime(due - 1);
  expect(await renewable.get()).toBe(1);
  vi.advanceTimersByTime(1);
  expect(await Promise.all([renewable.get(), renewable.get()])).toEqual([2, 2]);
});

it('rides out an outage until the value expires', async () => {
  const { renewable, issue } = counter(1000);
  await renewable.get();
  issue.mockRejectedValue(new IcebergError('Unavailable', 'down'));
  vi.advanceTimersByTime(999);
  expect(await renewable.get()).toBe(1);
  vi.advanceTimersByTime(1);
  await expect(renewable.get()).rejects.toThrow('down');
});

it('renews once for several refusals of the same value', async () => {
  const { renewable } = counter(Infinity);
  renewable.discard(await renewable.get());
  expect(await renewable.get()).toBe(2);
  renewable.discard(1);
  expect(await renewable.get()).toBe(2);
});
