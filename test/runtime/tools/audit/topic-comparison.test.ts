import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Discrepancies } from '../../../../runtime/sinks/audit/discrepancies.ts';
import { intervalsOf } from '../../../../runtime/sinks/kafka/audit/intervals.ts';
import { Provenance } from '../../../../runtime/sinks/audit/provenance.ts';
import { TopicComparison } from '../../../../runtime/sinks/kafka/audit/topic-comparison.ts';
import { OffsetSet, runsOf } from '../../../../runtime/model/ledger/offset-set.ts';
import { LedgerState } from '../../../../runtime/model/ledger/state.ts';
import { encodeMarks } from '../../../../runtime/sinks/kafka/marks.ts';

const TOPIC = { address: 'a', id: 'one', seenAt: 0 };
const HOUR = 3_600_000;
const START = Date.now() - 1000 * HOUR;

/** A message is sent each hour, and has the offset of that hour. */
const mark = (producerEpoch, offset, sent = offset) => ({
  ...{ producerId: '7', producerEpoch, offset, sent },
  time: START + offset * HOUR,
});

function row(from, to, marks = undefined, { target = TOPIC, ...more } = {}) {
  const range = { topic: 't', partition: 0, epoch: 0, from, to, count: to - from };
  return { ...range, routes: null, marks: marks && encodeMarks({ ...target, marks }), ...more };
}

/** `held` is how many messages the topic has up to each mark, from the one before. */
async function compare(rows, held, circumstances = {}) {
  const state = new LedgerState({ 'frazil.format-version': '1' });
  const discrepancies = new Discrepancies('out');
  const comparison = new TopicComparison(discrepancies, {
    provenance: new Provenance({ state }, 'out', 'a', TOPIC),
    horizons: { deletedUpTo: -Infinity, hiddenFrom: Infinity },
    retention: { compacts: false, ms: Infinity, limitsSize: false },
    isReplayed: () => false,
    ...circumstances,
  });
  for await (const interval of intervalsOf(rows, {
    numbers: new Map(),
    isThere: ({ id }) => id === TOPIC.id,
  }))
    comparison.add(interval, held.shift());
  comparison.finishPartition();
  return Object.entries(discrepancies.findings()).flatMap(([list, findings]) =>
    findings.map(({ message }) => `${list}: ${message}`),
  );
}

const SOUND = [
  row(0, 5, [mark(0, 0), mark(0, 2), mark(0, 5)]),
  row(5, 9, [mark(0, 5), mark(0, 9)]),
];

test('a transaction that is gone is named, and one that is partly gone is bounded', async () => {
  expect(await compare(SOUND, [0, 2, 3, 4])).toEqual([]);
  expect(await compare(SOUND, [0, 2, 0, 2])).toEqual([
    'faults: 3 records of offsets 2-4 of t:0 are not in it',
    'faults: 2 records among offsets 5-8 of t:0 are not in it',
  ]);
});

test('retention explains only old messages, and an open transaction only later ones', async () => {
  const horizons = { deletedUpTo: START + 6 * HOUR, hiddenFrom: Infinity };
  const retention = { compacts: false, ms: 997 * HOUR, limitsSize: false };
  expect(await compare(SOUND, [0, 0, 0, 0], { horizons, retention })).toEqual([
    'faults: 3 records of offsets 2-4 of t:0 were deleted from it before their retention was up',
    'faults: 4 records of offsets 5-8 of t:0 are not in it',
    "unchecked: 2 records of offsets 0-1 of t:0 are past the topic's retention",
  ]);
  const hidden = { horizons: { deletedUpTo: -Infinity, hiddenFrom: START + 5 * HOUR } };
  expect(await compare(SOUND, [0, 0, 3, 0], hidden)).toEqual([
    'faults: 2 records of offsets 0-1 of t:0 are not in it',
    expect.stringMatching(/^unchecked: 4 records of offsets 5-8 .* open transaction/),
  ]);
});

test('rows with no marks are counted up to the next, and are never a fault', async () => {
  const folded = [
    row(0, 10, undefined, { count: 8 }),
    row(10, 12, [mark(1, 10, 8), mark(1, 12, 10)]),
  ];
  expect(await compare(folded, [8, 2])).toEqual([]);
  expect(await compare(folded, [5, 2])).toEqual([
    expect.stringMatching(/^unchecked: 3 records among offsets 0-9 /),
  ]);
  const upgraded = [row(0, 10), row(10, 12, [mark(1, 10, 0), mark(1, 12, 2)]), row(12, 15)];
  expect(await compare(upgraded, [10, 2, 0])).toEqual([
    expect.stringMatching(/^unchecked: 3 records of offsets 12-14 /),
  ]);
  expect(await compare(upgraded, [4, 2, 0])).toEqual([
    expect.stringMatching(/^unchecked: 6 records among offsets 0-9 /),
    expect.stringMatching(/^unchecked: 3 records of offsets 12-14 /),
  ]);
});

test('what was sent ahead of the ledger, or to an earlier topic, is no fault', async () => {
  expect(await compare([row(0, 4, [mark(1, 9)])], [9])).toEqual([]);
  const target = { address: 'b', id: 'two' };
  const moved = [
    row(0, 4, [mark(0, 0), mark(0, 4)], { target }),
    row(4, 6, [mark(1, 4, 0), mark(1, 6, 2)]),
  ];
  expect(await compare(moved, [0, 0, 0, 2])).toEqual([
    expect.stringMatching(/^unchecked: 4 records of offsets 0-3 .* before it was edited/),
  ]);
});

test("a set's runs are its offsets", () => {
  fc.assert(
    fc.property(
      fc.uniqueArray(fc.integer({ min: 40, max: 200 }), { size: 'max', maxLength: 160 }),
      (offsets) => {
        const sorted = offsets.toSorted((a, b) => a - b);
        const set = new OffsetSet(40);
        for (let word = 1; word < 7; word++) {
          const own = sorted.filter((offset) => offset >> 5 === word);
          set.add(
            word,
            own.reduce((bits, offset) => bits | (1 << offset), 0),
          );
        }
        const runs = [...runsOf(set.encode(), 40)];
        expect(
          runs.flatMap(([from, to]) => Array.from({ length: to - from }, (_, i) => from + i)),
        ).toEqual(sorted);
        expect(runs.filter(([from], index) => from === runs[index - 1]?.[1])).toEqual([]);
      },
    ),
  );
});
