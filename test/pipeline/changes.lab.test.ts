import fc from 'fast-check';
import { describe, expect } from 'vitest';
import { canal, debezium, dynamicSink, struct } from '../support/changes.ts';
import { eventually } from '../support/eventually.ts';
import { computed, pipeline } from '../support/specs.ts';
import { useLab } from './lab.ts';
import { commitTo, range, refusal, SHORT_SESSION, upload } from './scene.ts';

const { lab, story } = useLab();
const UPSERT = { name: 'events', iceberg: { tableRef: { name: 'events' }, mode: 'upsert' } };

/** A table keyed by id. */
function upserting({ format = 'json', columns = {}, layout = {}, spec = {} } = {}) {
  return {
    columns: { id: 'int!', name: 'string', ...columns },
    layout: { primaryKey: ['id'], ...layout },
    source: { format },
    spec: { sinks: [UPSERT], ...spec },
  };
}

function send(scene, ...records) {
  const text = (value) =>
    value === null || typeof value === 'string' ? value : JSON.stringify(value);
  return lab.topics.produce(
    scene.name,
    records.map(([key, value, partition = 0]) => ({
      key: text(key),
      value: text(value),
      partition,
    })),
  );
}

const pairs = async (scene) =>
  (await lab.java.read(scene.table())).map(({ id, name }) => [id, name]).sort();

function mirroring(scene, format, dynamic = {}) {
  const kafka = {
    bootstrapServers: lab.kafka.bootstrapServers,
    topics: [scene.name],
    ...SHORT_SESSION,
  };
  const sinks = [dynamicSink({ namespace: scene.name, ...dynamic })];
  return {
    resources: [
      pipeline({ source: { kafka, format }, sinks, checkpoint: { interval: '200ms' } }, scene.name),
    ],
  };
}

describe.concurrent('upserts, as Java reads them', () => {
  story('survive a failed commit, and an insert and a delete in one batch', async ({ scene }) => {
    await scene.open({ ...upserting(), checkpoint: { tolerableFailures: 0 } });
    await send(scene, ['1', { id: 1, name: 'a' }]);
    scene.intercept((request) => (commitTo('/events')(request) ? refusal(403, 'no') : undefined));
    expect((await scene.run()).code).toBe(1);
    scene.intercept(undefined);
    await send(scene, ['1', { id: 1, name: 'b' }], ['2', { id: 2, name: 'a' }], ['2', null]);
    await scene.catchUp();
    expect(await pairs(scene)).toEqual([[1, 'b']]);
  });

  story(
    'follow a row into another partition, and a delete that has only its key',
    async ({ scene }) => {
      await scene.open(
        upserting({
          columns: { created_at: 'timestamptz' },
          layout: { partitionBy: ['name', 'day(created_at)'] },
        }),
      );
      await send(
        scene,
        ...[1, 2].map((id) => [{ id }, { id, name: 'a', created_at: '2025-01-01T00:00:00Z' }]),
      );
      await scene.catchUp();
      await send(scene, [{ id: 1 }, { id: 1, name: 'b' }], [{ id: 2 }, null], [null, null]);
      await scene.catchUp();
      expect(await pairs(scene)).toEqual([[1, 'b']]);
      expect(await lab.java.read(scene.deadLetters)).toMatchObject([{ reason: 'MissingValue' }]);
    },
  );

  story('delete by the part of the key that a tombstone can carry', async ({ scene }) => {
    const layout = { primaryKey: ['id', 'initial'], partitionBy: ['initial'] };
    await scene.open(
      upserting({
        columns: { initial: 'string!' },
        layout,
        spec: { transform: { columns: computed({ initial: 'name[1]' }) } },
      }),
    );
    await send(scene, ['1', { id: 1, name: 'a' }], ['2', { id: 2, name: 'a' }]);
    await scene.catchUp();
    await send(
      scene,
      ['1', { id: 1, name: 'b' }],
      ['1', null],
      ['2', null],
      ['2', { id: 2, name: 'c' }],
    );
    await scene.catchUp();
    expect(await pairs(scene)).toEqual([[2, 'c']]);
  });

  story("take Debezium's keys, deletes and tombstones, across a restart", async ({ scene }) => {
    await scene.open(mirroring(scene, 'debezium-json', { table: 'events' }));
    const fields = { id: 'int32', name: 'string' };
    const key = (id) => ({ schema: struct({ id: 'int32' }), payload: { id } });
    const row = (id, name) => ({ id, name });
    await send(
      scene,
      [key(1), debezium('r', { after: row(1, 'a'), fields })],
      [key(1), debezium('u', { after: row(1, 'b'), fields })],
      [key(2), debezium('c', { after: row(2, 'a'), fields })],
    );
    await scene.catchUp();
    expect(await pairs(scene)).toEqual([
      [1, 'b'],
      [2, 'a'],
    ]);
    await send(scene, [key(2), null], [key(1), debezium('d', { fields })], [key(1), null]);
    await scene.catchUp();
    expect(await pairs(scene)).toEqual([]);
    expect(await scene.audit('--deep')).toMatchObject({
      ok: true,
      partitions: [{ to: 6 }],
      totals: { written: 6 },
    });
  });

  story('gain nested fields, and pick up what another engine changed', async ({ scene }) => {
    const sinks = [{ ...UPSERT, iceberg: { ...UPSERT.iceberg, schemaEvolution: true } }];
    await scene.open(
      upserting({
        columns: { who: 'struct<name: string>', items: 'list<struct<sku: string>>' },
        spec: { sinks },
      }),
    );
    await scene.start();
    await scene.send(
      { id: 1, who: { name: 'a' }, items: [{ sku: 'x' }] },
      { id: 2, who: null, items: null },
    );
    await eventually(async () => expect(await pairs(scene)).toHaveLength(2));
    await lab.java.updateSchema(scene.table(), [{ add: 'day', type: 'date' }]);
    await scene.send({
      id: 3,
      day: '2025-01-01',
      who: { age: 3 },
      items: [{ sku: 'y', count: 2 }],
    });
    await eventually(async () => expect(await pairs(scene)).toHaveLength(3));
    expect((await lab.java.read(scene.table())).sort((a, b) => a.id - b.id)).toMatchObject([
      { who: { name: 'a', age: null }, items: [{ sku: 'x', count: null }], day: null },
      { who: null, items: null },
      { who: { name: null, age: '3' }, items: [{ sku: 'y', count: '2' }] },
    ]);
    expect((await lab.java.describe(scene.table())).schema.fields.at(-1)).toMatchObject({
      name: 'day',
      type: 'date',
    });
  });
});

story('deduplication holds through a kill and a rebalance', async ({ scene }) => {
  await scene.open({
    partitions: 2,
    kafka: SHORT_SESSION,
    spec: { transform: { deduplicate: { key: ['id'], window: '1h' } } },
  });
  const sendIds = (count) => send(scene, ...range(0, count).map((id) => [null, { id }, id % 2]));
  const pods = [await scene.start(), await scene.start()];
  await Promise.all(pods.map((pod) => pod.owns(1)));
  await sendIds(10);
  await scene.landed(range(0, 10));
  const held = scene.hold(commitTo('_ledger'));
  await sendIds(20);
  await (await held).pod.stop('SIGKILL');
  await sendIds(30);
  await scene.expectExactlyOnce(range(0, 30), { written: 30, deduplicated: 30 });
});

/** Three tables of six keys. A key's changes stay in one partition, and so a key change keeps its parity. */
function randomChanges(count) {
  const step = fc.record({
    table: fc.constantFrom('a', 'b', 'c'),
    id: fc.nat(5),
    roll: fc.nat(19),
  });
  const model = Object.fromEntries(
    ['a', 'b', 'c'].map((name) => [name, { types: { id: 'int', name: 'text' }, rows: new Map() }]),
  );
  const records = fc.sample(step, count).map(({ table, id, roll }, es) => {
    const source = model[table];
    if (roll === 0) source.types = { ...source.types, [`c${es}`]: 'text' };
    const { types, rows } = source;
    const message = (type, row, more = {}) => [
      null,
      canal(type, [row], { table, types, es, ...more }),
      id % 2,
    ];
    const [old, moved] = [rows.get(id), (id + 2) % 6];
    const row = (key) => ({
      ...Object.fromEntries(Object.keys(types).map((name) => [name, `v${es}`])),
      id: key,
    });
    rows.delete(id);
    if (old && roll > 15) return message('DELETE', old);
    const key = old && roll > 11 && !rows.has(moved) ? moved : id;
    rows.set(key, row(key));
    return old ? message('UPDATE', row(key), { old: [old] }) : message('INSERT', row(key));
  });
  return { model, records };
}

story(
  'random changes to several tables equal a model, through kills, rebalances and maintenance',
  async ({ scene }) => {
    await scene.open({
      partitions: 2,
      ...mirroring(scene, 'canal-json', { partitionBy: ['bucket(2, name)'] }),
    });
    const { model, records } = randomChanges(360);
    const steps = [
      commitTo('_ledger'),
      commitTo('/b'),
      (request) => request.body.includes('add-schema') || commitTo('/c')(request),
    ];
    await Promise.all([await scene.start(), await scene.start()].map((pod) => pod.owns(1)));
    for (const [round, step] of steps.entries()) {
      const held = scene.hold(step, { applied: round !== 1 });
      await send(scene, ...records.splice(0, 60));
      await (await held).pod.stop('SIGKILL');
      await send(scene, ...records.splice(0, 60));
      await Promise.all([(await scene.start()).logged('reading'), scene.maintain()]);
    }
    await eventually(async () =>
      expect((await scene.audit()).totals).toMatchObject({ written: 360 }),
    );
    const withoutNulls = (row) =>
      Object.fromEntries(Object.entries(row).filter(([, value]) => value !== null));
    for (const [name, { rows }] of Object.entries(model)) {
      const byId = (a, b) => a.id - b.id;
      await eventually(async () =>
        expect((await lab.java.read(scene.table(name))).map(withoutNulls).sort(byId)).toEqual(
          [...rows.values()].sort(byId),
        ),
      );
    }
    expect((await scene.audit('--deep')).faults).toEqual([]);
  },
);

story(
  'maintenance that is killed at any step loses nothing, and ingestion goes on',
  async ({ scene }) => {
    await scene.open(upserting());
    const sends = (text) => (request) => request.method === 'POST' && request.body.includes(text);
    const deletes = (ending) => (request) =>
      request.method === 'DELETE' && request.path.includes(ending);
    const steps = [
      [upload, true],
      [sends('"replace"'), false],
      [sends('"replace"'), true],
      [sends('remove-snapshots'), true],
      [deletes('.parquet'), true],
      [sends('frazil.folded-before'), true],
    ];
    const pod = await scene.start();
    const model = new Map();
    const change = async (round) => {
      const rows = [0, round + 1].map((id) => ({ id, name: `r${round}` }));
      for (const { id, name } of rows) model.set(id, name);
      await scene.send(...rows);
      await pod.reaches('offsets_total{outcome="written"}', 2 * (round + 1));
      expect(await pairs(scene)).toEqual([...model].sort());
    };
    await change(0);
    for (const [round, [step, applied]] of steps.entries()) {
      await change(round + 1);
      await scene.startMaintenance('--expire-snapshots-older-than', '0s');
      await (await scene.hold(step, { applied })).pod.stop('SIGKILL');
      expect(await pairs(scene)).toEqual([...model].sort());
    }
    await scene.maintain('--expire-snapshots-older-than', '0s');
    await change(steps.length + 1);
    expect((await scene.audit('--deep')).faults).toEqual([]);
  },
);
