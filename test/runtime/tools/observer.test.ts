import { setImmediate as turn } from 'node:timers/promises';
import { afterEach, expect, test, vi } from 'vitest';
import { Observer } from '../../../runtime/tools/observer.ts';

const survey = vi.hoisted(() => vi.fn());
vi.mock('../../../runtime/tools/survey.ts', () => ({ survey }));
afterEach(() => vi.restoreAllMocks());

test('a slow survey is followed by another, which is given longer', async () => {
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const timeout = vi.spyOn(AbortSignal, 'timeout');
  survey.mockImplementation(async () => ({ time: (now += 4033.81), tables: [] }));
  const observer = new Observer({}, { activity: () => ({ progress: { ledger: {} } }) });

  for (const surveys of [1, 2]) {
    observer.report();
    await vi.waitFor(() => expect(survey).toHaveBeenCalledTimes(surveys));
    await turn();
    expect(observer.report().survey).toEqual({ time: now, tables: [] });
    now += 100_000;
  }
  expect(timeout.mock.calls).toEqual([[15_000], [16_136]]);
});
