import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect } from 'vitest';
import { startPyIceberg } from '../lab/pyiceberg.ts';
import { eventually } from '../support/eventually.ts';
import { example, exampleLines } from '../support/specs.ts';
import { sized } from '../support/size.ts';
import { useLab } from './lab.ts';
import { range } from './scene.ts';

const { lab, story } = useLab();
let python;
beforeAll(async () => void (python = await startPyIceberg(lab.rest.clientProperties)));
afterAll(() => python?.stop());

const byId = (rows) => rows.toSorted((a, b) => a.id - b.id);

story('the filter example lands what matches, to the microsecond', async ({ scene }) => {
  const resources = example('filter');
  const { kafka } = resources[1].spec.source;
  kafka.bootstrapServers = lab.kafka.bootstrapServers;
  scene.configure({ resources, catalogName: 'lakehouse' });
  const [gun, hello] = exampleLines('filter/messages.jsonl');
  await lab.topics.produce(await lab.topics.create({ topic: kafka.topics[0] }), [gun, hello]);

  expect((await scene.catchUp()).stdout).toBe('Committed 2 offsets: 1 written, 1 filtered.\n');
  const row = {
    message_body: 'Gun is a dangerous thing',
    timestamp: '2025-09-11T09:01:11.318522Z',
  };
  for (const reader of [lab.java, python]) {
    expect(await reader.read('raw_messages.filtered_messages')).toEqual([
      { ...JSON.parse(gun), ...row },
    ]);
  }
  expect(await lab.kafka.javaConsume('output-topic')).toMatchObject([{ value: gun }]);
  expect(await scene.audit()).toMatchObject({ ok: true, totals: { written: 1, filtered: 1 } });
});

// A column's type, the JSON that is sent, and what the readers must give.
const VALUES = [
  ['boolean', 'true', true],
  ['int', '-2147483648', -2147483648],
  ['long', '9007199254740993', '9007199254740993'],
  ['float', '0.1', Math.fround(0.1)],
  ['double', '1e300', 1e300],
  [
    'decimal(38, 10)',
    '1234567890123456789012345678.0000000001',
    '1234567890123456789012345678.0000000001',
  ],
  ['date', '"1969-12-31"', '1969-12-31'],
  ['time', '"23:59:59.999999"', '23:59:59.999999'],
  ['timestamp', '"1969-12-31T23:59:59.999999"', '1969-12-31T23:59:59.999999'],
  ['timestamptz', '"2025-09-11T11:01:11.318522+02:00"', '2025-09-11T09:01:11.318522Z'],
  ['string', '"é\\"\\n🧊"', 'é"\n🧊'],
  ['uuid', '"779c3e09-677c-4bbd-a479-3f349cb785e7"', '779c3e09-677c-4bbd-a479-3f349cb785e7'],
  ['binary', '"wP/u"', 'c0ffee'],
  [
    'struct<x: long, tags: list<string>>',
    '{"x":-9223372036854775808,"tags":[]}',
    { x: '-9223372036854775808', tags: [] },
  ],
  ['list<double>', '[1.5,null]', [1.5, null]],
  ['map<string, decimal(9, 2)>', '{"a":14.2}', [['a', '14.20']]],
];

// A table with a fixed column takes another Parquet writer.
story.for([
  ['but fixed', VALUES],
  ['with fixed', [...VALUES, ['fixed[2]', '"/wA="', 'ff00']]],
])('every type %s is read back exactly by Java and PyIceberg', async ([, values], { scene }) => {
  const columns = (pick) =>
    Object.fromEntries(values.map((value, index) => [`c${index}`, pick(value)]));
  await scene.open({ columns: { id: 'int!', ...columns(([type]) => type) } });
  const fields = values.map(([, json], index) => `"c${index}":${json}`);
  await scene.send(`{"id":0,${fields.join()}}`, { id: 1 });
  await scene.catchUp();
  for (const reader of [lab.java, python]) {
    expect(byId(await reader.read(scene.table()))).toEqual([
      { id: 0, ...columns(([, , stored]) => stored) },
      { id: 1, ...columns(() => null) },
    ]);
  }
});

describe.concurrent('beside another engine', () => {
  story('a branch takes the rows, and main is left alone', async ({ scene }) => {
    const sinks = [
      { name: 'staged', iceberg: { tableRef: { name: 'events' }, branch: 'staging' } },
    ];
    await scene.open({ spec: { sinks } });
    await scene.produce(3);
    await scene.catchUp();
    await lab.java.append(scene.table(), [{ id: -1 }]);
    await scene.produce(3);
    await scene.catchUp();
    expect(await scene.ids('events', { ref: 'staging' })).toEqual(range(0, 6));
    expect(await scene.ids()).toEqual([-1]);
  });

  story(
    "Java's appends stay, and a column that it adds is filled from the next record on",
    async ({ scene }) => {
      await scene.open();
      await scene.send({ id: 0 });
      await (await scene.start()).logged('checkpoint committed');
      await lab.java.append(scene.table(), [{ id: 1 }]);
      await lab.java.updateSchema(scene.table(), [{ add: 'note', type: 'string' }]);
      await scene.send({ id: 2, note: 'new' });
      await scene.expectExactlyOnce([0, 1, 2], { written: 2 });
      expect(byId(await python.read(scene.table())).map(({ note }) => note)).toEqual([
        null,
        null,
        'new',
      ]);
    },
  );

  story('a parent snapshot id above 2^53 stays exact', async ({ scene }) => {
    const id = '9007199254740993';
    await scene.open();
    await scene.produce(3);
    await scene.catchUp();
    const [first] = (await lab.java.describe(scene.table())).snapshots;
    const body = `{"requirements": [], "updates": [
      {"action": "add-snapshot", "snapshot": {"snapshot-id": ${id}, "parent-snapshot-id": ${first.snapshotId},
        "sequence-number": 2, "timestamp-ms": ${Date.now()}, "summary": {"operation": "append"},
        "manifest-list": "${first.manifestList}"}},
      {"action": "set-snapshot-ref", "ref-name": "main", "type": "branch", "snapshot-id": ${id}}]}`;
    const url = `${lab.rest.uri}/v1/namespaces/${scene.name}/tables/events`;
    const headers = { 'content-type': 'application/json' };
    expect((await fetch(url, { method: 'POST', headers, body })).status).toBe(200);

    await scene.produce(3);
    await scene.catchUp();
    expect((await lab.java.describe(scene.table())).snapshots.at(-1).parentId).toBe(id);
    await scene.expectExactlyOnce();
  });
});

describe.concurrent('progress', () => {
  story(
    "a snapshot's summary has its offsets and a watermark that never goes back",
    async ({ scene }) => {
      const eventTime = { column: 'at', maxOutOfOrderness: '10s' };
      await scene.open({ columns: { id: 'int', at: 'timestamptz' }, spec: { eventTime } });
      await scene.start();
      for (const [id, time] of ['09:01:00', '09:00:00', '09:02:00'].entries()) {
        await scene.send({ id, at: `2025-09-11T${time}Z` });
        await scene.landed(range(0, id + 1));
      }
      const { snapshots } = await lab.java.describe(scene.table());
      expect(snapshots.map(({ summary }) => summary)).toMatchObject(
        ['09:00:50', '09:00:50', '09:01:50'].map((time, offset) => ({
          'frazil.pipeline': `default/${scene.name}`,
          'frazil.offsets': JSON.stringify({ [`${scene.name}:0`]: [offset, offset + 1] }),
          'frazil.watermark': `2025-09-11T${time}.000Z`,
        })),
      );
    },
  );

  story('shows in the group offsets, the health endpoints and the metrics', async ({ scene }) => {
    await scene.open({ spec: { transform: { filter: 'id < 7' } } });
    await scene.produce(10);
    const pod = await scene.start();
    await pod.reaches('offsets_total{outcome="written"}', 7);
    expect(await pod.metric('offsets_total{outcome="filtered"}')).toBe(3);
    expect(await pod.metric('sink_rows_total{sink="events"}')).toBe(7);
    expect(await pod.metric(`lag_offsets{topic="${scene.name}",partition="0"}`)).toBe(0);
    expect(await pod.get('/healthz')).toEqual({ status: 200, body: 'ok\n' });
    expect(await pod.get('/readyz')).toEqual({ status: 200, body: 'ok\n' });
    expect((await pod.get('/other')).status).toBe(404);
    await eventually(async () => {
      const offsets = await lab.topics.admin.fetchOffsets({ groupId: scene.group });
      expect(offsets).toMatchObject([{ topic: scene.name, partitions: [{ offset: '10' }] }]);
    });
  });
});

story(
  `a backfill over ${sized(5000)} days writes a file for each, and idling adds none`,
  async ({ scene }) => {
    const [records, days] = [sized(50_000), sized(5000)];
    await scene.open({
      columns: { id: 'int', at: 'timestamptz' },
      layout: { partitionBy: ['day(at)'] },
      checkpoint: { interval: '1h' },
    });
    for (let first = 0; first < records; first += days) {
      await scene.send(
        ...range(0, days).map((day) => ({ id: first + day, at: new Date(day * 86_400_000) })),
      );
    }
    await scene.catchUp();

    const writes = [];
    scene.intercept(
      ({ method, path }) => void (['PUT', 'POST'].includes(method) && writes.push(path)),
    );
    scene.configure({ checkpoint: { interval: '10ms' } });
    const pod = await scene.start();
    await pod.owns(1);
    await sleep(2000);
    expect(await pod.stop()).toMatchObject({ code: 0, stdout: 'Nothing new to commit.\n' });
    expect(writes).toEqual([]);

    const files = await lab.java.planFiles(scene.table());
    expect(files).toHaveLength(days);
    expect(new Set(files.map(({ partition }) => partition.at_day)).size).toBe(days);
    expect(await scene.ids()).toEqual(range(0, records));
    expect(await scene.audit()).toMatchObject({ ok: true, totals: { written: records } });
  },
);
