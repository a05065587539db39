import { copyFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connectCatalog } from '../../../iceberg/catalog/connect.ts';
import { appendFiles } from '../../../iceberg/table/actions.ts';
import { Expected } from '../../../runtime/sinks/audit/expected.ts';
import { LedgerState } from '../../../runtime/model/ledger/state.ts';
import { Target } from '../../../runtime/sinks/iceberg/target.ts';
import { guarded, replace } from '../../support/guarded.ts';
import { pipeline, sink, table } from '../../support/specs.ts';
import { stream } from '../../support/workspace.ts';
import { editMetadata, failureOf, ids, offsets, rollBack, versionsOf } from './faults.ts';

const KINDS = {
  append: sink('t'),
  upsert: sink('t', { iceberg: { tableRef: { name: 't' }, mode: 'upsert' } }),
  dynamic: {
    name: 't',
    iceberg: { dynamic: { catalogRef: { name: 'lake' }, namespace: 'db', table: '${to}' } },
  },
};
const specs = (kind, source = {}) => [
  ...(kind === 'dynamic' ? [] : [table('t', { id: 'int!' }, { primaryKey: ['id'] })]),
  pipeline({ sinks: [KINDS[kind]], source }),
];
const records = (from, to, name = 't') => ids(from, to).map((each) => ({ ...each, to: name }));
const ACCEPT = { replay: { id: 'go-on' } };

/** Three checkpoints of two records each. */
async function landed(kind) {
  const send = stream(specs(kind));
  await send(records(0, 2));
  await send(records(2, 4));
  return { send, run: await send(records(4, 6)) };
}

const drop = ({ warehouse }) => rmSync(join(warehouse, 'db/t'), { recursive: true });
const restoreOlderMetadata = (run, back) => {
  const versions = versionsOf(run, 'db.t');
  copyFileSync(versions.at(-1 - back), versions.at(-1));
};

const FAULTS = {
  'is dropped': [drop, 0],
  'is rolled back': [(run) => rollBack(run, 'db.t', 2), 2],
  'is rolled back, and the later snapshots expire': [
    (run) => {
      rollBack(run, 'db.t', 2);
      editMetadata(run, 'db.t', (metadata) => metadata.snapshots.splice(1));
    },
    2,
  ],
  'is replaced with its UUID kept': [
    (run) =>
      editMetadata(run, 'db.t', (metadata) => {
        metadata.refs = {};
        delete metadata['current-snapshot-id'];
      }),
    0,
  ],
  'is set back to an older metadata file': [(run) => restoreOlderMetadata(run, 2), 2],
};

async function afterFault(kind, fault) {
  const { send, run } = await landed(kind);
  fault(run);
  const audit = await run.audit({ deep: true });
  return { send, run, audit, failure: await failureOf(send(records(6, 8))) };
}

function expectReported({ audit, failure }, from) {
  expect(failure).toMatchObject({
    reason: 'TargetChanged',
    message: expect.stringMatching(`^db.t: .* offsets ${from}-5 of .*source.replay`),
  });
  expect(audit.faults).toMatchObject([{ place: 'db.t', offsets: [offsets(from, 6)] }]);
}

test.each(Object.keys(KINDS).flatMap((kind) => Object.keys(FAULTS).map((fault) => [kind, fault])))(
  'a table (%s) that %s stops the pipeline, until a replay accepts that',
  async (kind, name) => {
    const [fault, from] = FAULTS[name];
    const result = await afterFault(kind, fault);
    expectReported(result, from);

    await result.send([], specs(kind, ACCEPT));
    const run = await result.send(records(8, 9));
    const kept = [...ids(0, from), ...ids(6, 9)].map(({ id }) => id);
    expect(await run.column('SELECT id FROM db.t ORDER BY 1')).toEqual(kept);
    expect(await run.audit({ deep: true })).toMatchObject({
      faults: [],
      notes: [{ place: 'db.t', offsets: [offsets(from, 6)] }],
      notChecked: [],
    });
  },
);

guarded('a dropped table is known by what the ledger remembers', {
  act: () => afterFault('append', drop),
  check: (result) => expectReported(result, 0),
  removeMend: () => replace(LedgerState.prototype, 'target', () => undefined),
});

guarded("a rollback is known by the branch's history", {
  act: () => afterFault('upsert', FAULTS['is rolled back'][0]),
  check: (result) => expectReported(result, 2),
  removeMend: () => replace(Target.prototype, 'lacks', () => false),
});

test.each(['append', 'upsert'])(
  'a table (%s) that is rolled back further, after a replay accepted a rollback, stops the pipeline again',
  async (kind) => {
    const { send, run } = await landed(kind);
    rollBack(run, 'db.t', 1);
    await send([], specs(kind, ACCEPT));
    rollBack(run, 'db.t', 2);
    expectReported({ audit: await run.audit(), failure: await failureOf(send(records(6, 8))) }, 2);

    const last = await send([], specs(kind, { replay: { id: 'again' } }));
    expect(await last.column('SELECT id FROM db.t ORDER BY 1')).toEqual([0, 1, 6, 7]);
    expect(await last.audit({ deep: true })).toMatchObject({ faults: [] });
  },
);

test('a rollback that was reported outlasts the snapshots that showed it', async () => {
  const { send, run } = await afterFault('upsert', FAULTS['is rolled back'][0]);
  const lake = await connectCatalog({ type: 'hadoop', warehouse: run.warehouse });
  await appendFiles(lake, await run.load('db.t'), { files: [] });
  await run.maintain({ now: Date.now() + 30 * 86_400_000 });
  const { snapshots } = (await run.load('db.t')).metadata;
  expect(snapshots.filter(({ summary }) => summary['frazil.pipeline'])).toEqual([]);
  expectReported({ audit: await run.audit(), failure: await failureOf(send([])) }, 2);
});

test.each([
  ['dropped', drop, 0],
  ['set back', (run) => restoreOlderMetadata(run, 1), 4],
])('an idle dynamic table that is %s is noticed at its next record', async (_, fault, from) => {
  const { send, run } = await landed('dynamic');
  await send(records(6, 7, 'other'));
  fault(run);
  await send(records(7, 8, 'other'));
  await expect(send(records(8, 9))).rejects.toMatchObject({
    reason: 'TargetChanged',
    message: expect.stringContaining(`offsets ${from}-7 of`),
  });
});

test('a table that only an earlier release wrote to is known by its last checkpoint', async () => {
  const forget = (pattern) => (metadata) => {
    for (const key of Object.keys(metadata.properties))
      if (pattern.test(key)) delete metadata.properties[key];
  };
  for (const name of ['is dropped', 'is rolled back']) {
    const result = await afterFault('upsert', (run) => {
      editMetadata(run, 'frazil_default.test_ledger', forget(/^frazil\.target\./));
      editMetadata(run, 'db.t', forget(/\/sequence$/));
      FAULTS[name][0](run);
    });
    expectReported(result, FAULTS[name][1]);
  }
});

guarded('the audit finds a rollback that later commits have covered', {
  async act() {
    const { send, run } = await landed('upsert');
    rollBack(run, 'db.t', 1);
    const blind = replace(Target.prototype, 'lacks', () => false);
    await send(records(6, 8));
    blind.mockRestore();
    return run.audit({ deep: true });
  },
  check: ({ faults }) => expect(faults).toMatchObject([{ offsets: [offsets(4, 6)] }]),
  removeMend: () => replace(Expected.prototype, 'compare', async () => []),
});

test.each(Object.keys(KINDS))('expired history (%s) is listed as not checked', async (kind) => {
  const { send, run } = await landed(kind);
  editMetadata(run, 'db.t', (metadata) => metadata.snapshots.splice(0, 2));
  await send(records(6, 8));
  expect(await run.audit({ deep: true })).toMatchObject({
    ok: true,
    notChecked: [{ place: 'db.t', offsets: [offsets(0, 4)] }],
  });
});

test('a sink that is pointed at another table has lost nothing', async () => {
  const { send } = await landed('append');
  const moved = [table('u', { id: 'int' }), pipeline({ sinks: [sink('u', { name: 't' })] })];
  const run = await send(records(6, 8), moved);
  expect(await run.audit({ deep: true })).toMatchObject({
    ok: true,
    notChecked: [{ place: 'db.u', offsets: [offsets(0, 6)] }],
  });
});
