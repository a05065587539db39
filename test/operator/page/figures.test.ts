import { expect, test } from 'vitest';
import { historyOf, timeToCatchUp } from '../../../operator/page/trend.ts';
import { recordIncident } from '../../../operator/pipeline/incidents.ts';
import { Freshness } from '../../../runtime/health/freshness.ts';

test('history has a gap wherever the pods that remain did not hold every partition', () => {
  const sample = (time, partitions, lag) => ({
    time,
    lag,
    lagSeconds: lag,
    read: 1,
    written: 1,
    coverage: { partitions, of: 4 },
  });
  const pods = [
    { samples: [sample(0, 2, 5), sample(5000, 2, 5), sample(10_000, 2, undefined)] },
    { samples: [sample(5000, 2, 7), sample(10_000, 2, 7)] },
  ];
  expect(historyOf(pods)).toEqual([
    { time: 0 },
    { time: 5000, lag: 12, lagSeconds: 7, read: 2, written: 2 },
    { time: 10_000, read: 2, written: 2 },
  ]);
});

test.each([
  [
    'falls by 100 a second, between checkpoints that swing it',
    (s) => 20_000 - 100 * s + (s % 15) * 500,
    140_000,
  ],
  ['rises', (s) => 1000 + s, Infinity],
  ['was lately unknown', (s) => (s === 50 ? undefined : 5000 - s), undefined],
])('a lag that %s gives its time to catch up', (_, lagAt, ms) => {
  const history = Array.from({ length: 13 }, (_each, at) => ({
    time: 5000 * at,
    lag: lagAt(5 * at),
  }));
  expect(timeToCatchUp(history, { lag: lagAt(60), lagSeconds: 600 }, 15_000)).toBe(ms);
});

test('a crash loop is one incident, under its lasting cause, and a first start is none', () => {
  const status = {};
  const passes = [
    ['reconciling', 'TableNotReady'],
    ['ready', 'Ingesting'],
    ['reconciling', 'NotIngesting'],
    ['stalled', 'OffsetsLost'],
    ['reconciling', 'RollingOut'],
    ['reconciling', 'PodFailed'],
    ['ready', 'Ingesting'],
    ['ready', 'Ingesting'],
  ];
  passes.forEach(([state, reason], at) =>
    recordIncident(status, { state, reason, message: `${reason}!` }, new Date(1000 * at)),
  );
  expect(status.incidents).toEqual([
    {
      reason: 'OffsetsLost',
      message: 'OffsetsLost!',
      lasting: true,
      startTime: '1970-01-01T00:00:02Z',
      endTime: '1970-01-01T00:00:06Z',
    },
  ]);
});

test('the oldest record is known by its own time once read, and is never made up', () => {
  const freshness = new Freshness();
  const place = { topic: 't', partition: 0 };
  const lagOf = (lag) => ({ partitions: [{ ...place, lag }], total: lag });
  const read = (times) => ({ ranges: [{ ...place, from: 0, to: 2, times }] });
  const ageAt = (now, lag, ...uncommitted) =>
    freshness.withAges(lagOf(lag), uncommitted, 1000 * now).seconds;
  const records = read({ first: 10_000, last: 20_000 });
  expect([ageAt(50, 0), ageAt(50, undefined), ageAt(50, 2, read(undefined))]).toEqual([
    0,
    undefined,
    0,
  ]);
  expect([ageAt(50, 9, records), ageAt(60, undefined, records)]).toEqual([40, 50]);
  freshness.committed(records, lagOf(7), 60_000);
  expect([ageAt(70, 7), ageAt(80, 0), ageAt(90, 1), ageAt(95, 1)]).toEqual([50, 0, 0, 5]);
});
