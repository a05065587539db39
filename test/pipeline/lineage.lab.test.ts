import avro from 'avsc';
import { beforeAll, describe, expect } from 'vitest';
import { readParquetFolder } from '../lab/pyiceberg.ts';
import { eventually } from '../support/eventually.ts';
import { example } from '../support/specs.ts';
import { useLab } from './lab.ts';
import { commitTo, range, SHORT_SESSION } from './scene.ts';

const { lab, story } = useLab();
beforeAll(() => lab.s3.createBucket('lakehouse'));

const read = (folder) => readParquetFolder(lab.s3, folder);
const isPut = (part) => (request) => request.method === 'PUT' && request.path.includes(part);
const indexOf = (scene) => `s3://lakehouse/${scene.name}/offset-index`;
const indexWrite = isPut('/offset-index/');

/** Each partition's ranges meet end to end from 0, and count every record. */
async function expectWholeIndex(folder, records) {
  await eventually(async () =>
    expect(
      (await read(folder)).rows.reduce((sum, row) => sum + row.record_count, 0),
    ).toBeGreaterThanOrEqual(records),
  );
  const index = await read(folder);
  const reached = new Map();
  for (const row of index.rows.toSorted((a, b) => a.min_offset - b.min_offset)) {
    expect(row.min_offset).toBe(reached.get(row.kafka_partition) ?? 0);
    expect(row.max_offset - row.min_offset + 1).toBe(row.record_count);
    reached.set(row.kafka_partition, row.max_offset + 1);
  }
  expect([...reached.values()].reduce((sum, count) => sum + count)).toBe(records);
  return index;
}

story(
  'the lineage example, with two pods killed at each step, has each offset once in its files and its index',
  async ({ scene }) => {
    const resources = example('lineage');
    const { source, checkpoint } = resources[0].spec;
    Object.assign(source.kafka, { bootstrapServers: lab.kafka.bootstrapServers }, SHORT_SESSION);
    checkpoint.interval = '300ms';
    scene.configure({ resources, catalogName: 'lakehouse' });
    const topic = await lab.topics.create({ topic: source.kafka.topics[0], partitions: 10 });
    const type = avro.Type.forSchema(JSON.parse(source.schema.inline));
    const produce = () => {
      const encode = (id) =>
        type.toBuffer({ uuid: `u${id}`, timestamp: Date.UTC(2025, 8, 11, 23 + (id % 2)) });
      return lab.topics.produce(
        topic,
        range(scene.sent, (scene.sent += 100)).map((id) => ({
          value: encode(id),
          partition: Math.floor(id / 2) % 10,
        })),
      );
    };

    await scene.start();
    const steps = [
      [isPut('.staged'), true],
      [commitTo('_ledger'), false],
      [commitTo('_ledger'), true],
      [isPut('/output/year'), true],
      [indexWrite, false],
    ];
    for (const [step, applied] of steps) {
      await (await scene.start()).owns(5);
      const held = scene.hold(step, { applied });
      await produce();
      await (await held).pod.stop('SIGKILL');
      const { rows } = await read('s3://lakehouse/output').catch(() => ({ rows: [] }));
      expect(new Set(rows.map(({ uuid }) => uuid)).size).toBe(rows.length);
    }
    const index = await expectWholeIndex('s3://lakehouse/offset-index', scene.sent);
    expect(index.types).toEqual({
      ...{
        kafka_topic: 'string',
        kafka_partition: 'int32',
        min_offset: 'int64',
        max_offset: 'int64',
      },
      ...{ record_count: 'int64', checkpoint_id: 'int64', window_start: 'timestamp[us]' },
    });
    for (const file of index.files)
      expect(file).toMatch(/^lakehouse\/offset-index\/chk-\d+\/subtask-\d+\.parquet$/);

    const { rows } = await read('s3://lakehouse/output');
    expect(rows.map(({ uuid }) => Number(uuid.slice(1))).sort((a, b) => a - b)).toEqual(
      range(0, scene.sent),
    );
    for (const { kafka_partition: partition, kafka_offset: offset, ...row } of rows) {
      const entry = index.rows.find(
        (each) =>
          each.kafka_partition === partition &&
          each.min_offset <= offset &&
          offset <= each.max_offset,
      );
      const time = new Date(row.timestamp);
      expect(row).toMatchObject({
        kafka_topic: topic,
        checkpoint_id: entry.checkpoint_id,
        year: 2025,
        month: 9,
        day: time.getUTCDate(),
        hour: time.getUTCHours(),
      });
    }
    expect(await scene.audit('--deep')).toMatchObject({
      ok: true,
      totals: { written: scene.sent },
    });
  },
);

describe.concurrent('the offset index', () => {
  async function commitThrice(scene) {
    for (let round = 0; round < 3; round++) {
      await scene.produce(4, { partitions: [0, 1] });
      await scene.landed();
    }
  }

  story(
    'that cannot be written stops no checkpoint, and is made good with no entry lost',
    async ({ scene }) => {
      await scene.open({ partitions: 2, checkpoint: { offsetIndexPath: indexOf(scene) } });
      scene.intercept((request) => (indexWrite(request) ? { status: 403 } : undefined));
      const pod = await scene.start();
      await commitThrice(scene);
      await pod.logged('cannot write the offset index');
      expect((await pod.get('/readyz')).status).toBe(200);
      scene.intercept(undefined);
      await expectWholeIndex(indexOf(scene), scene.sent);
    },
  );

  story(
    'that hangs delays no checkpoint, and is made good by the next process',
    async ({ scene }) => {
      await scene.open({
        partitions: 2,
        kafka: SHORT_SESSION,
        checkpoint: { offsetIndexPath: indexOf(scene) },
      });
      scene.intercept((request) =>
        indexWrite(request) ? new Promise(() => undefined) : undefined,
      );
      const pod = await scene.start();
      await commitThrice(scene);
      await pod.stop('SIGKILL');
      scene.intercept(undefined);
      await scene.catchUp();
      await expectWholeIndex(indexOf(scene), scene.sent);
    },
  );

  story('names nothing of a checkpoint that was fenced', async ({ scene }) => {
    await scene.open({ kafka: SHORT_SESSION, checkpoint: { offsetIndexPath: indexOf(scene) } });
    await scene.produce(10);
    await scene.start();
    const { pod, release } = await scene.hold(commitTo('_ledger'));
    pod.signal('SIGSTOP');
    await scene.produce(10);
    await scene.start();
    await scene.landed();
    release();
    pod.signal('SIGCONT');
    await pod.reaches('checkpoints_total{result="fenced"}', 1);
    await scene.expectExactlyOnce();
    expect((await expectWholeIndex(indexOf(scene), 20)).rows).toHaveLength(1);
  });
});

describe.concurrent('the audit', () => {
  async function landTwice(scene) {
    await scene.open();
    await scene.start();
    for (const count of [2, 3]) await scene.produce(count).then(() => scene.landed());
    await scene.expectExactlyOnce();
  }
  const firstFile = async (table) =>
    (await lab.java.planFiles(table)).find(
      ({ lowerBounds: { id, from_offset } }) => Number(id ?? from_offset) === 0,
    ).path;
  const kinds = async (scene, ...flags) =>
    (await scene.audit(...flags)).faults.map(({ kind }) => kind);

  story('fails for a data file that is gone, or taken out of the table', async ({ scene }) => {
    await landTwice(scene);
    const path = await firstFile(scene.table());
    await lab.s3.remove(path);
    expect((await scene.audit('--deep')).faults).toMatchObject([
      { kind: 'missing', message: `its file ${path} is gone (offsets 0-1 of ${scene.name}:0)` },
    ]);
    await lab.java.deleteFile(scene.table(), path);
    expect((await scene.audit('--deep')).faults).toMatchObject([
      { message: 'the pipeline wrote 5 rows, and its data files hold 3' },
    ]);
  });

  story('fails for a file that is registered twice', async ({ scene }) => {
    await landTwice(scene);
    await lab.java.registerFilesAgain(scene.table());
    expect(await kinds(scene, '--deep')).toEqual(['duplicate', 'duplicate']);
  });

  story('fails for a ledger row that is removed, or is there twice', async ({ scene }) => {
    await landTwice(scene);
    await lab.java.deleteFile(scene.ledger, await firstFile(scene.ledger));
    expect(await kinds(scene)).toEqual(['gap']);
    expect(await kinds(scene, '--deep')).toEqual(['gap', 'unrecorded']);
    await lab.java.registerFilesAgain(scene.ledger);
    expect(await kinds(scene)).toContain('overlap');
  });

  story(
    'passes a table that another engine has added to, compacted and expired',
    async ({ scene }) => {
      await landTwice(scene);
      await lab.java.append(scene.table(), [{ id: -1 }]);
      await lab.java.compact(scene.table());
      await lab.java.expireAllButLatest(scene.table());
      expect(await scene.audit('--deep')).toMatchObject({ ok: true, notes: [{ kind: 'foreign' }] });
    },
  );

  story('finds at the broker what the ledger cannot show', async ({ scene }) => {
    await landTwice(scene);
    await scene.produce(3);
    await lab.topics.deleteRecords(scene.name, 7);
    expect([await kinds(scene), await kinds(scene, '--deep')]).toEqual([[], ['lost']]);
  });

  story('finds a record that the ledger calls absent', async ({ scene }) => {
    await scene.open();
    await scene.produce(2);
    await scene.catchUp();
    const [row] = await lab.java.read(scene.ledger);
    await lab.java.deleteFile(scene.ledger, await firstFile(scene.ledger));
    await lab.java.append(scene.ledger, [{ ...row, written: '1', absent: '1' }]);
    expect((await scene.audit('--deep')).faults).toMatchObject([
      { message: 'offsets 0-1 hold 2 records, but the ledger has 1' },
    ]);
  });

  story('says where each record went', async ({ scene }) => {
    await scene.open({ spec: { transform: { filter: 'id > 0' } } });
    await scene.send({ id: 0 }, { id: 1 }, { id: 'x' });
    await (await lab.topics.beginTransaction(scene.name, ['{"id": 3}'])).abort();
    await scene.send({ id: 5 });
    await scene.start();
    await scene.expectExactlyOnce([1, 5]);
    const outcomes = [];
    for (const offset of [0, 1, 2, 3, 9])
      outcomes.push((await scene.audit('--offset', `${scene.name}:0:${offset}`)).fates[0]?.outcome);
    expect(outcomes).toEqual(['filtered', 'written', 'dead_lettered', 'absent', undefined]);
  });
});
