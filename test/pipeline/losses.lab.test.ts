/** Another engine, or a cleaner, takes rows from under a running pipeline. */
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { readParquetFolder } from '../lab/pyiceberg.ts';
import { eventually } from '../support/eventually.ts';
import { sabotage } from '../support/sabotage.ts';
import { sink } from '../support/specs.ts';
import { useLab } from './lab.ts';
import { commitTo, range, refusal } from './scene.ts';

const { lab, story } = useLab();

const UPSERTS = {
  columns: { id: 'int!' },
  layout: { primaryKey: ['id'] },
  spec: { sinks: [sink('events', { iceberg: { tableRef: { name: 'events' }, mode: 'upsert' } })] },
};

async function recreate(scene) {
  const { schema } = await lab.java.describe(scene.table());
  await lab.java.dropTable(scene.table());
  await lab.java.createTable(scene.table(), { schema });
}

async function rollBackToFirst(scene) {
  const { snapshots } = await lab.java.describe(scene.table());
  await lab.java.setCurrentSnapshot(scene.table(), snapshots[0].snapshotId);
  return snapshots.at(-1).snapshotId;
}

/** A pod that has committed 0-4, and then 5-9. */
async function running(scene, settings = UPSERTS) {
  await scene.open(settings);
  await scene.produce(5);
  const pod = await scene.start('--termination-log', `${scene.scratch}/termination`);
  await pod.logged('checkpoint committed');
  await scene.produce(5);
  await pod.reaches('offsets_total{outcome="written"}', 10);
  return pod;
}

/** The log, the condition and the audit all name the same offsets. */
async function expectReport(scene, pod, { reason, place = scene.table(), from, to }) {
  const offsets = [{ topic: scene.name, partition: 0, epoch: 0, from, to }];
  expect((await pod.exited).code).toBe(1);
  expect(pod.logs('it lacks its rows')).toMatchObject([{ place, offsets }]);
  expect(JSON.parse(readFileSync(`${scene.scratch}/termination`, 'utf8'))).toEqual({
    ...{ reason, lasting: true },
    message: expect.stringMatching(`offsets ${from}-${to - 1} of ${scene.name}:0\\. Restore`),
  });
  expect(await scene.audit('--deep')).toMatchObject({ ok: false, faults: [{ place, offsets }] });
}

async function readAgain(scene, offset) {
  const offsets = [{ topic: scene.name, partition: 0, offset }];
  scene.configure({ replay: { id: 'again', offsets } });
  await scene.catchUp();
  await scene.expectExactlyOnce(range(0, scene.sent), {});
}

story('a table is dropped and created again between checkpoints', async ({ scene }) => {
  const pod = await running(scene);
  await recreate(scene);
  await scene.produce(5);
  await expectReport(scene, pod, { reason: 'TargetChanged', from: 0, to: 10 });
  expect(await scene.ids()).toEqual([]);
  await readAgain(scene, 0);
});

for (const [name, damage, from] of [
  ['dropped', (scene) => lab.java.dropTable(scene.table()), 0],
  ['dropped and created again', recreate, 0],
  ['rolled back', rollBackToFirst, 5],
]) {
  story(`a table is ${name} between decide and publish`, async ({ scene }) => {
    const pod = await running(scene);
    const held = scene.hold(commitTo('_ledger'), { applied: true });
    await scene.produce(5);
    const { release } = await held;
    await damage(scene);
    release();
    await expectReport(scene, pod, { reason: 'TargetChanged', from, to: 15 });
    await readAgain(scene, from);
  });
}

story('an idle pod notices a rollback, and goes on once it is undone', async ({ scene }) => {
  const pod = await running(scene);
  const latest = await rollBackToFirst(scene);
  await expectReport(scene, pod, { reason: 'TargetChanged', from: 5, to: 10 });
  await lab.java.setCurrentSnapshot(scene.table(), latest);
  await scene.produce(5);
  await scene.catchUp();
  await scene.expectExactlyOnce();
});

story('without its check, a rollback passes and the rows are gone', async ({ scene }) => {
  const env = sabotage({ 'runtime/sinks/iceberg/damage.ts': { damageOf: () => undefined } });
  const pod = await running(scene, { ...UPSERTS, env });
  await rollBackToFirst(scene);
  await scene.produce(5);
  await pod.reaches('offsets_total{outcome="written"}', 15);
  expect(await scene.ids()).toEqual([...range(0, 5), ...range(10, 15)]);
});

story("a Parquet sink's staged file is deleted after the decision", async ({ scene }) => {
  const place = `${lab.rest.warehouse}/plain/${scene.name}`;
  const pod = await running(scene, { sinks: [{ name: 'plain', parquet: { path: place } }] });
  let staged;
  scene.intercept((request, forward) => {
    if (request.path.includes('.staged')) staged ??= `s3:/${request.path.split('?')[0]}`;
    if (commitTo('_ledger')(request)) return lab.s3.remove(staged).then(forward);
  });
  await scene.produce(5);
  await expectReport(scene, pod, { reason: 'CheckpointUnpublishable', place, from: 10, to: 15 });

  scene.intercept(undefined);
  scene.configure({ replay: { id: 'go-on' } });
  await scene.produce(5);
  await scene.catchUp();
  await scene.expectExactlyOnce();
  const { rows } = await readParquetFolder(lab.s3, place);
  expect(rows.map(({ id }) => id).sort((a, b) => a - b)).toEqual([
    ...range(0, 10),
    ...range(15, 20),
  ]);
});

const isCatalog = ({ path }) => path.startsWith('/v1/');

story('an idle pod notices a catalog outage, and recovers unaided', async ({ scene }) => {
  const pod = await running(scene);
  scene.intercept((request) => (isCatalog(request) ? refusal(503, 'down') : undefined));
  await eventually(async () =>
    expect(await pod.get('/readyz')).toEqual({
      status: 503,
      body: expect.stringContaining('checking the catalog is failing'),
    }),
  );
  scene.intercept(undefined);
  await pod.reaches('ready', 1);
  await scene.produce(5);
  await scene.expectExactlyOnce();
});

story('without its check, an idle pod stays ready in an outage', async ({ scene }) => {
  const env = sabotage({
    'runtime/commit/target-watch.ts': { 'TargetWatch.prototype.tick': () => undefined },
  });
  const blind = await running(scene, { ...UPSERTS, env });
  scene.configure({ env: {}, kafka: { groupId: `${scene.name}-other` } });
  const watchful = await scene.start();
  await watchful.logged('reading');
  scene.intercept((request) => (isCatalog(request) ? refusal(503, 'down') : undefined));
  await watchful.reaches('ready', 0);
  expect(await blind.metric('ready')).toBe(1);
});
