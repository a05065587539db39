/** Kafka and ClickHouse sinks whose targets others have tampered with, or only seem to have. */
import { afterAll, beforeAll, describe, expect } from 'vitest';
import { startClickHouse } from '../lab/clickhouse.ts';
import { startFaultProxy } from '../lab/fault-proxy.ts';
import { sabotage } from '../support/sabotage.ts';
import { computed, secret } from '../support/specs.ts';
import { useLab } from './lab.ts';
import { commitTo, range, SHORT_SESSION } from './scene.ts';

const { lab, story } = useLab();
let house;
beforeAll(async () => {
  house = await startClickHouse();
  // Unlike a server's, the lab's default database gives its tables no UUID.
  await house.query('CREATE DATABASE db');
});
afterAll(() => house?.stop());

const CLEAN = { ok: true, faults: [], notChecked: [] };
const OFFSETS = computed({ part: '_partition', pos: '_offset' });

const outOf = (scene) => `${scene.name}-out`;
const sentIds = async (scene) =>
  (await lab.kafka.javaConsume(outOf(scene))).map(({ value }) => JSON.parse(value).id);
const toKafka = (scene, more = {}) => ({ name: 'out', kafka: { topic: outOf(scene) }, ...more });

function toHouse(scene, name, { columns = [], ...more } = {}) {
  const access = { url: house.url, credentialsSecretRef: { name: 'clickhouse' } };
  const table = { database: 'db', table: `${scene.name}_${name}`, create: { orderBy: ['id'] } };
  return { name, columns, clickhouse: { ...access, ...table, ...more } };
}

function open(scene, sinks, settings = {}) {
  return scene.open({
    ...{ tables: [], sinks, kafka: SHORT_SESSION, secrets: [secret('clickhouse', house.login)] },
    source: { columns: [{ name: 'id', type: 'int' }] },
    checkpoint: { catalogRef: { name: 'lake' } },
    ...settings,
  });
}

/** Each as `kind in sink's place: offsets`, with `to` left out of each range. */
const summary = (findings) =>
  findings.map(({ kind, place, offsets = [] }) =>
    [kind, place.split(/[-_]/).at(-1), ...offsets.map(({ from, to }) => `${from}..${to}`)].join(
      ' ',
    ),
  );

async function auditWithout(scene, mend) {
  scene.configure({ env: sabotage(mend) });
  return scene.audit('--deep').finally(() => scene.configure({ env: {} }));
}

async function runWithout(scene, mend) {
  scene.configure({ env: sabotage(mend) });
  await scene.catchUp();
  scene.configure({ env: {} });
}

/** Its records have reached the live sinks, and no checkpoint. */
async function dieBeforeDeciding(scene) {
  await scene.start();
  await (await scene.hold(commitTo('_ledger'))).pod.stop('SIGKILL');
}

describe.concurrent('a Kafka sink', () => {
  story(
    "is told from others' messages and its own sent ahead, and its losses are named",
    async ({ scene }) => {
      await open(scene, [toKafka(scene, { when: 'id <> 2' })]);
      const config = { 'compression.type': 'gzip', 'message.timestamp.type': 'LogAppendTime' };
      const topic = await lab.topics.create({ topic: outOf(scene), config });
      await scene.produce(5);
      await scene.catchUp();
      await lab.topics.produce(topic, ['{}', '{}']);
      await (await lab.topics.beginTransaction(topic, ['{}'])).commit();
      await scene.produce(3);
      await dieBeforeDeciding(scene);
      expect(await scene.audit('--deep')).toMatchObject({ ...CLEAN, notes: [] });
      await scene.produce(2);
      await scene.catchUp();
      expect(await scene.audit('--deep')).toMatchObject({ ...CLEAN, notes: [] });

      await lab.topics.deleteRecords(topic, 4);
      expect(summary((await scene.audit('--deep')).faults)).toEqual(['missing out 0..2 3..5']);
      const mend = { 'TopicComparison.prototype.add': () => undefined };
      expect(
        await auditWithout(scene, { 'runtime/sinks/kafka/audit/topic-comparison.ts': mend }),
      ).toMatchObject(CLEAN);

      for (const [name, value, why] of [
        ['retention.bytes', '1000000', "past the topic's retention"],
        ['cleanup.policy', 'compact', 'compacted'],
      ]) {
        const resources = [{ type: 2, name: topic, configEntries: [{ name, value }] }];
        await lab.topics.admin.alterConfigs({ resources, validateOnly: false });
        expect(await scene.audit('--deep')).toMatchObject({
          ok: true,
          notChecked: [{ message: expect.stringContaining(why) }],
        });
      }
    },
  );

  story(
    'goes on when its group has lost the position, unless that would repeat messages',
    async ({ scene }) => {
      await open(scene, [toKafka(scene)]);
      const forget = () => lab.topics.admin.deleteGroups([`${scene.group}.sink.out`]);
      await scene.produce(3);
      await scene.catchUp();
      await forget();
      await scene.produce(2);
      await dieBeforeDeciding(scene);
      await forget();
      await scene.produce(2);
      expect(await scene.run()).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/has lost its position .* 2 messages .* offsets 3-4/),
      });

      await runWithout(scene, {
        'runtime/sinks/kafka/sent-ahead.ts': { countSentAfter: async () => 0 },
      });
      expect(await sentIds(scene)).toEqual([...range(0, 5), ...range(3, 7)]);
      expect(summary((await scene.audit('--deep')).faults)).toEqual(['duplicate out 3..5']);
    },
  );

  story(
    'keeps its first delivery of what an edit routes elsewhere, with no alarm',
    async ({ scene }) => {
      await open(scene, [toKafka(scene, { when: 'id <> 1' })]);
      await scene.produce(4);
      await dieBeforeDeciding(scene);
      scene.configure({ sinks: [toKafka(scene)] });
      await scene.catchUp();
      expect(await scene.audit('--deep')).toMatchObject({ ...CLEAN, notes: [{ kind: 'foreign' }] });
    },
  );
});

describe.concurrent.each([
  {
    target: 'topic',
    sinkOf: (scene) => toKafka(scene),
    drop: (scene) => lab.topics.remove(outOf(scene)),
    create: (scene) => lab.topics.create({ topic: outOf(scene) }),
    idsIn: sentIds,
  },
  {
    target: 'ClickHouse table',
    sinkOf: (scene) => toHouse(scene, 'out'),
    drop: (scene) => house.query(`DROP TABLE db.${scene.name}_out SYNC`),
    create: (scene) =>
      house.query(`CREATE TABLE db.${scene.name}_out (id Int32) ENGINE = MergeTree ORDER BY id`),
    idsIn: async (scene) =>
      (await house.query(`SELECT id FROM db.${scene.name}_out ORDER BY 1`)).map(({ id }) => id),
  },
])('a $target that is dropped and created again', ({ sinkOf, drop, create, idsIn }) => {
  const STOPPED = {
    code: 1,
    stderr: expect.stringMatching(/was dropped and created again.*:0 from offset 0.*source.replay/),
  };

  story(
    'stops a running pod and the next, and fails the audit, until a replay',
    async ({ scene }) => {
      await open(scene, [sinkOf(scene)]);
      await scene.produce(3);
      const pod = await scene.start();
      await pod.logged('checkpoint committed');
      await drop(scene);
      await create(scene);
      await scene.produce(2);
      expect(await pod.exited).toMatchObject(STOPPED);
      expect(await scene.run()).toMatchObject(STOPPED);
      expect(summary((await scene.audit('--deep')).faults)).toEqual(['missing out 0..3']);

      scene.configure({ replay: { id: 'again', from: 'earliest' } });
      await scene.catchUp();
      expect([...new Set(await idsIn(scene))].sort()).toEqual(range(0, 5));
      expect(await scene.audit('--deep')).toMatchObject({ ok: true });

      await drop(scene);
      await create(scene);
      await scene.produce(1);
      await runWithout(scene, { 'runtime/sinks/identity.ts': { compareTargets: () => 'same' } });
    },
  );
});

describe.concurrent('a ClickHouse sink', () => {
  story(
    'has its missing offsets named, and repeats, merges and TTLs raise no alarm',
    async ({ scene }) => {
      const table = (name) => `db.${scene.name}_${name}`;
      await house.query(`CREATE TABLE ${table('plain')} (id Int32) ENGINE = MergeTree ORDER BY id`);
      await house.query(`CREATE TABLE ${table('ttl')} (id Int32, part Int32, pos Int64, at DateTime DEFAULT now())
      ENGINE = MergeTree ORDER BY id TTL at + INTERVAL 1 DAY`);
      const exact = { columns: OFFSETS, create: { orderBy: ['part', 'pos'] } };
      const sinks = [
        { ...toHouse(scene, 'exact', exact), when: 'id <> 35' },
        toHouse(scene, 'merged', {
          columns: [...OFFSETS, ...computed({ odd: 'id % 2' })],
          create: { orderBy: ['odd'] },
        }),
        toHouse(scene, 'ttl', { columns: OFFSETS }),
        ...['plain', 'keyed'].map((name) => toHouse(scene, name)),
      ];
      await open(scene, sinks);
      await scene.produce(40);
      await dieBeforeDeciding(scene);
      await scene.produce(30);
      scene.configure({ sinks });
      await scene.catchUp();
      scene.configure({ sinks: [...sinks, toHouse(scene, 'later', exact)] });
      await scene.produce(10);
      await scene.catchUp();
      await house.query(`OPTIMIZE TABLE ${table('merged')} FINAL`);
      await house.query(`DELETE FROM ${table('ttl')} WHERE id < 5`);
      const sound = await scene.audit('--deep');
      expect(sound).toMatchObject({ ok: true });
      expect(summary(sound.notChecked)).toEqual([
        'unchecked merged 0..78',
        'unchecked ttl 0..5',
        'unchecked plain',
        'unchecked keyed',
      ]);
      expect(sound.notChecked.at(-1).message).toContain('columns for _partition and _offset');

      await house.query(`DELETE FROM ${table('exact')} WHERE id = 7 OR id BETWEEN 30 AND 71`);
      await house.query(`DELETE FROM ${table('plain')} WHERE id > 9`);
      await house.query(`TRUNCATE TABLE ${table('keyed')}`);
      expect(summary((await scene.audit('--deep')).faults)).toEqual([
        'missing exact 7..8 30..35 36..72',
        'missing plain 0..80',
        'missing keyed 0..80',
      ]);
      const mend = { compareOffsets: async () => undefined, compareCounts: async () => undefined };
      expect(
        await auditWithout(scene, { 'runtime/sinks/clickhouse/audit.ts': mend }),
      ).toMatchObject(CLEAN);
    },
  );

  story('that the audit may not read, or cannot reach, is not checked', async ({ scene }) => {
    const proxy = await startFaultProxy(house.url);
    const withSecret = (name) => ({ credentialsSecretRef: { name } });
    const sinks = [
      toHouse(scene, 'down', { url: proxy.url }),
      ...['wrong', 'absent'].map((name) => toHouse(scene, name, withSecret(name))),
    ];
    const [own, wrong, absent] = ['clickhouse', 'wrong', 'absent'].map((name) =>
      secret(name, house.login),
    );
    await open(scene, sinks, { secrets: [own, wrong, absent] });
    await scene.produce(1);
    await scene.catchUp().finally(() => proxy.stop());
    scene.configure({ secrets: [own, secret('wrong', { ...house.login, password: 'not-it' })] });
    const audit = await scene.audit('--deep');
    expect(audit).toMatchObject({
      ok: true,
      notChecked: [/cannot reach/, /may not read it.*AUTHENTICATION_FAILED/, /Secret "absent"/].map(
        (why) => ({
          message: expect.stringMatching(why),
        }),
      ),
    });
    expect(JSON.stringify(audit)).not.toContain('not-it');
  });
});
