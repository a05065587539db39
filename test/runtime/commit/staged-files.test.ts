/** Checkpoints that are decided, and then cannot be published. */
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LocalStorage } from '../../../iceberg/storage/local-storage.ts';
import * as storage from '../../../iceberg/storage/missing.ts';
import { PipelineError } from '../../../runtime/model/errors.ts';
import { Ledger } from '../../../runtime/commit/ledger.ts';
import { LedgerState } from '../../../runtime/model/ledger/state.ts';
import { SinkFolder } from '../../../runtime/sinks/parquet/folder.ts';
import { FolderSink } from '../../../runtime/sinks/parquet/folder-sink.ts';
import { Target } from '../../../runtime/sinks/iceberg/target.ts';
import { guarded, replace } from '../../support/guarded.ts';
import { pipeline, sink, table } from '../../support/specs.ts';
import { stream } from '../../support/workspace.ts';
import { editMetadata, failureOf, filesIn, ids, offsets } from './faults.ts';

const PLAIN = { name: 'plain', parquet: { path: 's3://bucket/plain' } };
const specs = (sinks = [sink('t'), PLAIN], source = {}) => [
  table('t', { id: 'int' }),
  table('old', { id: 'int' }),
  pipeline({ sinks, source, checkpoint: { tolerableFailures: 0 } }),
];
const SECOND = [offsets(3, 5)];

/** Runs `fault` once, as soon as the next checkpoint is decided. */
function afterDeciding(fault) {
  const { decide } = Ledger.prototype;
  const spy = replace(Ledger.prototype, 'decide', async function (...args) {
    spy.mockRestore();
    const result = await decide.apply(this, args);
    await fault();
    return result;
  });
}

/** Three records land, and the process dies once it has decided two more. */
async function dieAfterDeciding(sinks = undefined) {
  const send = stream(specs(sinks));
  const run = await send(ids(0, 3));
  afterDeciding(() => Promise.reject(new PipelineError('Superseded', 'killed')));
  await expect(send(ids(3, 5))).rejects.toThrow('killed');
  return { send, run };
}

const remove = (run, pattern) => filesIn(run.warehouse, pattern).map((path) => rmSync(path));
const STAGED = /\.staged$/;
const CHECKPOINT_FILE = /checkpoints\/.*\.json$/;
const UNPUBLISHED_DATA = /db\/t\/data\/frazil-\w+-0-5-/;

async function restartAfterLosing(...patterns) {
  const { send, run } = await dieAfterDeciding();
  for (const pattern of patterns) expect(remove(run, pattern)).not.toEqual([]);
  const { faults } = await run.audit();
  return { send, run, faults, failure: await failureOf(send([])) };
}

function expectStopped({ failure, faults }, places) {
  expect(failure).toMatchObject({
    reason: 'CheckpointUnpublishable',
    message: expect.stringMatching(/is gone, so it lacks its rows from offsets 3-4 of .*replay/),
  });
  expect(faults).toMatchObject(
    places.map((place) => ({ place: expect.stringContaining(place), offsets: SECOND })),
  );
}

guarded("a Parquet sink's staged file is deleted", {
  act: () => restartAfterLosing(STAGED),
  async check(result) {
    expectStopped(result, ['plain']);
    expect(await result.run.column('SELECT count(*) FROM db.t')).toEqual([5]);
  },
  removeMend: () => replace(FolderSink.prototype, 'findMissing', async () => []),
});

guarded("a table's staged file is deleted", {
  act: () => restartAfterLosing(UNPUBLISHED_DATA),
  async check(result) {
    expectStopped(result, ['db.t']);
    expect(await result.run.column('SELECT count(*) FROM db.t')).toEqual([3]);
    expect(result.run.filesOf('plain')).toHaveLength(2);
  },
  removeMend() {
    const { exists } = LocalStorage.prototype;
    replace(LocalStorage.prototype, 'exists', async function (path) {
      return UNPUBLISHED_DATA.test(path) || exists.call(this, path);
    });
  },
});

guarded('the checkpoint file is deleted, with the staged files', {
  act: () => restartAfterLosing(CHECKPOINT_FILE, STAGED),
  check: (result) => expectStopped(result, ['db.t', 'plain']),
  removeMend() {
    const { edits } = LedgerState.prototype;
    replace(LedgerState.prototype, 'edits', function ({ decision, ...change }) {
      return edits.call(this, { ...change, decision: { ...decision, folders: undefined } });
    });
  },
});

guarded('the checkpoint file of an earlier release is deleted', {
  async act() {
    const { send, run } = await dieAfterDeciding();
    editMetadata(run, 'frazil_default.test_ledger', ({ properties }) => {
      for (const key of Object.keys(properties).filter((each) => each.includes('.checkpoint.')))
        properties[key] = JSON.stringify({ ...JSON.parse(properties[key]), folders: undefined });
    });
    remove(run, CHECKPOINT_FILE);
    return { faults: (await run.audit()).faults, failure: await failureOf(send([])) };
  },
  check: (result) => expectStopped(result, ['db.t', 'plain']),
  removeMend: () => replace(SinkFolder.prototype, 'hasStaged', async () => false),
});

test.each([STAGED, UNPUBLISHED_DATA])(
  'the process that decided stops too when %s is deleted',
  async (pattern) => {
    const send = stream(specs());
    const run = await send(ids(0, 3));
    afterDeciding(() => remove(run, pattern));
    const failure = await failureOf(send(ids(3, 5)));
    expectStopped({ failure, faults: (await run.audit()).faults }, ['']);
  },
);

test('it goes on once the file is restored', async () => {
  const { send, run } = await dieAfterDeciding();
  const path = filesIn(run.warehouse, CHECKPOINT_FILE).at(-1);
  const bytes = readFileSync(path);
  rmSync(path);
  await expect(send([])).rejects.toMatchObject({ reason: 'CheckpointUnpublishable' });
  writeFileSync(path, bytes);
  await send([]);
  expect(await run.audit({ deep: true })).toMatchObject({ ok: true, notes: [], notChecked: [] });
});

test('a replay with only an id accepts the loss, and the audit goes on naming it', async () => {
  const { send, run } = await restartAfterLosing(STAGED, UNPUBLISHED_DATA);
  await send(ids(5, 6), specs(undefined, { replay: { id: 'go-on' } }));
  expect(await run.column('SELECT id FROM db.t ORDER BY 1')).toEqual([0, 1, 2, 5]);
  const accepted = { offsets: SECOND, message: expect.stringContaining('a replay accepted') };
  expect(await run.audit({ deep: true })).toMatchObject({ ok: true, notes: [accepted, accepted] });
});

test('a replay from the offsets that were named lands each row once', async () => {
  const { send, run, faults } = await restartAfterLosing(CHECKPOINT_FILE);
  const [{ topic, partition, from }] = faults[0].offsets;
  const replay = { id: 'again', offsets: [{ topic, partition, offset: from }] };
  await send([], specs(undefined, { replay }));
  expect(await run.column('SELECT id FROM db.t ORDER BY 1')).toEqual([0, 1, 2, 3, 4]);
  expect(await run.audit({ deep: true })).toMatchObject({ ok: true });
});

test('published files that a consumer has taken away stop nothing, and no checkpoint file piles up', async () => {
  const send = stream(specs());
  const run = await send(ids(0, 3));
  for (const next of [3, 4]) {
    remove(run, /_sinks\/plain\/.*\.parquet$/);
    await send(ids(next, next + 1));
  }
  expect(filesIn(run.warehouse, /checkpoints\/./)).toHaveLength(1);
});

guarded('a folder that was emptied, marker and all, fails the audit', {
  async act() {
    const send = stream(specs());
    const run = await send(ids(0, 3));
    rmSync(join(run.warehouse, '_sinks/plain'), { recursive: true });
    await send(ids(3, 5));
    return run.audit({ deep: true });
  },
  check: ({ faults }) => expect(faults).toMatchObject([{ offsets: [offsets(0, 3)] }]),
  removeMend: () => replace(LedgerState.prototype, 'firstInFolder', () => undefined),
});

guarded('files that are deleted before the decision are written again', {
  async act() {
    const send = stream(specs());
    const run = await send(ids(0, 3));
    const { stage } = Ledger.prototype;
    const now = performance.now.bind(performance);
    const spy = replace(Ledger.prototype, 'stage', function (...args) {
      spy.mockRestore();
      replace(performance, 'now', () => now() + 10_000);
      remove(run, UNPUBLISHED_DATA);
      return stage.apply(this, args);
    });
    return { run, failure: await failureOf(send(ids(3, 5))) };
  },
  async check({ run, failure }) {
    expect(failure).toBeUndefined();
    const ids = await run.column('SELECT id FROM db.t ORDER BY 1').catch(String);
    expect(ids).toEqual([0, 1, 2, 3, 4]);
  },
  removeMend: () => replace(storage, 'missingFiles', async () => []),
});

const toVersion1 = (run) => editMetadata(run, 'db.old', (all) => (all['format-version'] = 1));

guarded('a table of format v1 is refused before anything is decided', {
  async act() {
    const send = stream(specs([sink('t'), sink('old')]));
    toVersion1(await send([]));
    const failure = await failureOf(send(ids(0, 3)));
    return { failure, without: await send([], specs([sink('t')])).catch((error) => error) };
  },
  async check({ failure, without }) {
    expect(failure).toMatchObject({
      reason: 'SinkRefused',
      message: expect.stringContaining('db.old has format v1'),
    });
    expect(without.totals).toMatchObject({ written: 3 });
  },
  removeMend() {
    const spy = vi.spyOn(Target.prototype, 'refusal', 'get').mockReturnValue(undefined);
    onTestFinished(() => spy.mockRestore());
  },
});

test('a decided checkpoint that a table can never take has a way out', async () => {
  const { send, run } = await dieAfterDeciding([sink('t'), sink('old')]);
  toVersion1(run);
  await expect(send([], specs([sink('t')]))).rejects.toMatchObject({
    reason: 'CheckpointUnpublishable',
    message: expect.stringMatching(/^db.old: .* format v1.* offsets 3-4 of/),
  });
  const after = await send(ids(5, 6), specs([sink('t')], { replay: { id: 'go-on' } }));
  expect(await after.column('SELECT count(*) FROM db.t')).toEqual([6]);
  expect(await after.audit({ deep: true })).toMatchObject({
    ok: true,
    notes: [{ place: 'db.old', offsets: SECOND }],
  });
});

test('a table that is dropped with its sink is reported only if a checkpoint never reached it', async () => {
  const dropOld = ({ warehouse }) => rmSync(join(warehouse, 'db/old'), { recursive: true });
  const send = stream(specs([sink('t'), sink('old')]));
  dropOld(await send(ids(0, 3)));
  expect((await send(ids(3, 4), specs([sink('t')]))).totals.written).toBe(1);

  const died = await dieAfterDeciding([sink('t'), sink('old')]);
  dropOld(died.run);
  await expect(died.send([], specs([sink('t')]))).rejects.toThrow(/was dropped.* offsets 3-4 of/);
});
