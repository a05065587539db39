import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Accounts } from '../../../../runtime/tools/audit/accounts.ts';
import { noOutcomes } from '../../../../runtime/model/ledger/rows.ts';
import { LedgerState } from '../../../../runtime/model/ledger/state.ts';

function row(from, to, more = {}) {
  const place = {
    topic: 't',
    partition: 0,
    epoch: 0,
    opensEpoch: from === 0,
    replacedOffset: null,
  };
  return { ...place, from, to, ...noOutcomes(), written: to - from, ...more };
}

function audit(rows, { offset, epoch = 0, lossAllowed = false }) {
  const accounts = new Accounts(lossAllowed);
  for (const each of rows) accounts.add(each);
  const position = JSON.stringify({ epoch, offset, checkpoint: 1, sourceId: 's' });
  accounts.close(
    new LedgerState({ 'frazil.format-version': '1', 'frazil.position.t:0': position }),
  );
  return accounts;
}

const faults = (...args) => audit(...args).faults.map(({ kind, message }) => `${kind}: ${message}`);

test('each kind of fault is named with its offsets', () => {
  expect(faults([row(0, 10), row(20, 30)], { offset: 30 })).toEqual([
    'gap: offsets 10-19 are in no checkpoint',
  ]);
  expect(faults([row(0, 10), row(5, 30)], { offset: 30 })).toEqual([
    'overlap: offsets 5-9 are in two checkpoints',
  ]);
  expect(faults([row(0, 10, { written: 9 })], { offset: 10 })).toEqual([
    'unaccounted: offsets 0-9 have 9 outcomes',
  ]);
  expect(faults([row(0, 10)], { offset: 5 })).toEqual([
    'position: the rows end at 10, but the position is 5',
  ]);
});

test('lost offsets are a fault unless the spec allows them', () => {
  const rows = [row(0, 20), row(20, 30, { written: 0, lost: 10 })];
  expect(faults(rows, { offset: 30 })).toEqual([
    'lost: offsets 20-29 were deleted before they were read',
  ]);
  expect(audit(rows, { offset: 30, lossAllowed: true })).toMatchObject({
    faults: [],
    notes: [{ kind: 'lost' }],
  });
});

test('a sound ledger passes, and fails with any one row removed or repeated', () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1 });
  fc.assert(
    fc.property(sizes, sizes, fc.nat(), (before, after, pick) => {
      let offset = 0;
      const rows = before.map((size) => row(offset, (offset += size)));
      rows.push(row(0, 0, { epoch: 1, replacedOffset: offset }));
      offset = 0;
      rows.push(
        ...after.map((size) => row(offset, (offset += size), { epoch: 1, opensEpoch: false })),
      );
      const end = { offset, epoch: 1 };
      const index = pick % rows.length;

      expect(faults(rows, end)).toEqual([]);
      expect(faults(rows.toSpliced(index, 1), end)).not.toEqual([]);
      if (rows[index].written > 0)
        expect(faults(rows.toSpliced(index, 0, rows[index]), end)).not.toEqual([]);
    }),
  );
});
