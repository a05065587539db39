import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { StartPoint } from '../../../../runtime/model/source.ts';
import { startKafka, type Kafka } from '../../../lab/kafka.ts';
import { Consumer, failure, openSource, rowsOf, type Options } from './consumer.ts';
import { connectTopics, numbered, type Topics } from './topics.ts';

const MIB = 2 ** 20;

let kafka: Kafka;
let topics: Topics;

beforeAll(async () => {
  kafka = await startKafka({ properties: { 'log.cleaner.backoff.ms': 100 } });
  topics = await connectTopics(kafka.bootstrapServers);
});

afterAll(async () => {
  await topics?.close();
  await kafka?.stop();
});

const open = (options: Options) => openSource(kafka.bootstrapServers, options);

async function follow(topic: string, start?: StartPoint) {
  return new Consumer(await open({ topics: [topic] }), start).untilEvent('assigned');
}

async function readToEnd(topic: string, start?: StartPoint) {
  return new Consumer(await open({ topics: [topic], untilCaughtUp: true }), start).untilEvent(
    'end',
  );
}

describe('records', () => {
  test('keys, values, headers, timestamps and tombstones arrive as sent', async () => {
    const topic = await topics.create({ config: { 'retention.ms': -1 } });
    await topics.produce(topic, [
      { key: 'k', value: 'v', timestamp: '1757581271318', headers: { a: ['1', '2'], b: '' } },
      { key: '', value: null, timestamp: '5' },
      { value: '', timestamp: '1757581271319' },
    ]);
    const headers = [
      ['a', '1'],
      ['a', '2'],
      ['b', ''],
    ];
    expect((await readToEnd(topic)).rows).toEqual([
      { topic, partition: 0, offset: 0, timestamp: 1757581271318, key: 'k', value: 'v', headers },
      { topic, partition: 0, offset: 1, timestamp: 5, key: '', value: null, headers: [] },
      {
        topic,
        partition: 0,
        offset: 2,
        timestamp: 1757581271319,
        key: null,
        value: '',
        headers: [],
      },
    ]);
  });

  test("log-append time replaces the producer's", async () => {
    const topic = await topics.create({ config: { 'message.timestamp.type': 'LogAppendTime' } });
    const before = Date.now();
    await topics.produce(topic, [
      { value: 'a', timestamp: '5' },
      { value: 'b', timestamp: '9' },
    ]);
    const { rows } = await readToEnd(topic);
    expect(rows[0].timestamp).toBeGreaterThanOrEqual(before);
    expect(rows[1].timestamp).toBe(rows[0].timestamp);
  });

  test("Java's producer is read in every codec", async () => {
    const topic = await topics.create();
    const batches = (['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const).map((codec) => ({
      topic,
      codec,
      values: [...numbered(2000).map((n) => `${codec} ${n}`), null, codec.repeat(100_000)],
    }));
    await kafka.javaProduce(...batches);
    expect((await readToEnd(topic)).values).toEqual(batches.flatMap(({ values }) => values));
  });

  test('a record larger than a whole fetch arrives, beside a busy partition', async () => {
    const topic = await topics.create({ partitions: 2, config: { 'max.message.bytes': 32 * MIB } });
    const filler = numbered(20).map(() => ['f'.repeat(MIB / 2)]);
    await topics.produce(topic, ...filler, [{ partition: 1, value: 'x'.repeat(20 * MIB) }]);
    const { rows } = await readToEnd(topic);
    expect(rows).toHaveLength(21);
    expect(rows.find((row) => row.partition === 1)?.value).toHaveLength(20 * MIB);
    expect(rows.at(-1)?.partition).toBe(0);
  });

  test('only committed records arrive, and a closing marker leaves no lag', async () => {
    const topic = await topics.create();
    const partition = { topic, partition: 0 };
    const aborted = await topics.beginTransaction(topic, ['no', 'no']);
    await topics.produce(topic, ['plain']);
    await aborted.abort();
    const pending = await topics.beginTransaction(topic, ['yes']);

    const consumer = await follow(topic);
    await consumer.until(() => consumer.position(partition) === 4);
    await consumer.step();
    expect(consumer.values).toEqual(['plain']);
    expect(consumer.source.endOffset(partition)).toBe(4);
    expect(await consumer.source.locate(partition, 'latest')).toMatchObject({ offset: 4 });

    await pending.commit();
    await consumer.until(() => consumer.position(partition) === 6);
    expect(consumer.values).toEqual(['plain', 'yes']);
    expect(consumer.source.endOffset(partition)).toBe(6);
    expect(consumer.kinds).toEqual(['assigned']);

    const insideTheAbort = await readToEnd(topic, { offset: 1 });
    expect(insideTheAbort.values).toEqual(['plain', 'yes']);
    const atTheMarker = await readToEnd(topic, { offset: 5 });
    expect([atTheMarker.values, atTheMarker.position(partition)]).toEqual([[], 6]);
  });

  test("a compacted topic's gaps are not losses", async () => {
    const config = { 'cleanup.policy': 'compact', 'segment.ms': 1, 'min.cleanable.dirty.ratio': 0 };
    const topic = await topics.create({ config });
    const keyed = (values: string[]) => values.map((value) => ({ key: value.at(-1), value }));
    await topics.produce(topic, keyed(numbered(15)), keyed(numbered(15, 15)));
    await sleep(20);
    await topics.produce(topic, [{ key: 'rolls the segment', value: '30' }]);

    await expect
      .poll(async () => (await readToEnd(topic)).rows.length, { timeout: 60_000, interval: 200 })
      .toBe(11);
    const consumer = await readToEnd(topic, { offset: 3 });
    expect(consumer.values).toEqual(numbered(11, 20));
    expect(consumer.rows.map((row) => String(row.offset))).toEqual(consumer.values);
    expect(consumer.kinds).toEqual(['assigned', 'end']);
  });
});

describe('positions', () => {
  test('reading starts from the earliest, the latest, an offset or a time', async () => {
    const topic = await topics.create({ config: { 'retention.ms': -1 } });
    const partition = { topic, partition: 0 };
    await topics.produce(
      topic,
      numbered(10).map((value) => ({ value, timestamp: `1${value}000` })),
    );
    await topics.deleteRecords(topic, 2);

    const source = await open({ topics: [topic] });
    const offsetOf = async (point: StartPoint) => (await source.locate(partition, point)).offset;
    expect(await offsetOf('earliest')).toBe(2);
    expect(await offsetOf('latest')).toBe(10);
    expect(await offsetOf({ offset: 10 })).toBe(10);
    expect(await offsetOf({ time: new Date(-1) })).toBe(2);
    expect(await offsetOf({ time: new Date(14_000) })).toBe(4);
    expect(await offsetOf({ time: new Date() })).toBe(10);
    for (const offset of [1, 11]) {
      await expect(offsetOf({ offset })).rejects.toMatchObject(
        failure(
          'InvalidSpec',
          `Offset ${offset} is outside topic ${topic}, partition 0, which runs from 2 to 10`,
        ),
      );
    }

    expect((await readToEnd(topic, { time: new Date(16_500) })).values).toEqual(['7', '8', '9']);
    const fromNow = await follow(topic, 'latest');
    await topics.produce(topic, ['new']);
    expect((await fromNow.untilRows(1)).values).toEqual(['new']);
  });

  test('a seek drops what was fetched ahead, even between two batches', async () => {
    const topic = await topics.create();
    const partition = { topic, partition: 0 };
    await topics.produce(
      topic,
      ...numbered(60).map((n) => numbered(2000, Number(n) * 2000).map((v) => v.padEnd(100))),
    );
    const { source } = await follow(topic);
    const cursor = await source.locate(partition, { offset: 1234 });

    const seen = [];
    while (seen.length < 2) {
      const event = await source.poll();
      for (const batch of event.kind === 'records' ? event.batches : []) {
        seen.push([batch.from, rowsOf(batch)[0].value?.trim()]);
        await source.seek(partition, cursor);
      }
    }
    expect(seen).toEqual([
      [0, '0'],
      [1234, '1234'],
    ]);
  });

  test('batches that were not iterated come again', async () => {
    const topic = await topics.create();
    await topics.produce(topic, numbered(5));
    const consumer = await follow(topic);
    while ((await consumer.source.poll()).kind !== 'records');
    expect((await consumer.untilRows(5)).values).toEqual(numbered(5));
  });

  test('offsets removed before they were read are named exactly', async () => {
    const topic = await topics.create();
    await topics.produce(topic, numbered(20));
    const { cursors } = await readToEnd(topic);
    await topics.produce(topic, numbered(15, 20));
    await topics.deleteRecords(topic, 30);

    const consumer = new Consumer(await open({ topics: [topic] }), 'earliest', cursors);
    await consumer.untilRows(5);
    expect(consumer.events.slice(1)).toEqual([
      { kind: 'lost', topic, partition: 0, from: 20, to: 30 },
    ]);
    expect(consumer.values).toEqual(numbered(5, 30));
  });

  test('a bounded read ends where the log ended at the first seek', async () => {
    const topic = await topics.create({ partitions: 2 });
    await topics.produce(topic, numbered(3));
    const consumer = new Consumer(await open({ topics: [topic], untilCaughtUp: true }));
    await consumer.untilRows(3);
    await topics.produce(topic, ['late', { partition: 1, value: 'late' }]);
    for (const partition of consumer.assigned) {
      await consumer.source.seek(
        partition,
        consumer.cursors.get(`${topic}:${partition.partition}`)!,
      );
    }
    expect((await consumer.untilEvent('end')).values).toEqual(numbered(3));
  });
});

describe('identity', () => {
  async function recreate(topic: string, count: number) {
    await topics.remove(topic);
    await topics.create({ topic });
    await topics.produce(
      topic,
      numbered(count).map((n) => `new ${n}`),
    );
  }

  test.for([
    { count: 5, discoveryIntervalMs: 600_000 },
    { count: 150, discoveryIntervalMs: 600_000 },
    { count: 150, discoveryIntervalMs: 20 },
  ])(
    'a topic recreated with $count records is noticed (discovery: $discoveryIntervalMs ms)',
    async ({ count, discoveryIntervalMs }) => {
      const topic = await topics.create();
      await topics.produce(topic, numbered(100));
      const consumer = new Consumer(await open({ topics: [topic], discoveryIntervalMs }));
      await consumer.untilRows(100);
      await recreate(topic, count);

      const recreated = failure('SourceChanged', `Topic ${topic} was deleted and created again`);
      await expect(consumer.untilRows(101)).rejects.toMatchObject(recreated);
      expect(consumer.values).toEqual(numbered(100));

      const restarted = await open({ topics: [topic] });
      const cursor = consumer.cursors.get(`${topic}:0`)!;
      await expect(restarted.seek({ topic, partition: 0 }, cursor)).rejects.toMatchObject(
        recreated,
      );
    },
  );

  test('a topic that returns after its partitions were revoked is noticed', async () => {
    const topic = await topics.create();
    const consumer = await follow(topic);
    await topics.remove(topic);
    await consumer.untilEvent('assigned');
    expect(consumer.assigned).toEqual([]);
    await topics.create({ topic });
    await expect(consumer.untilEvent('assigned')).rejects.toMatchObject({
      reason: 'SourceChanged',
    });
  });

  test('a cursor from another cluster, or past the end, is refused', async () => {
    const topic = await topics.create();
    const partition = { topic, partition: 0 };
    const source = await open({ topics: [topic] });
    const { sourceId } = await source.locate(partition, 'earliest');
    const { clusterId } = await topics.admin.describeCluster();
    expect(sourceId.split('/')).toEqual([clusterId, expect.stringMatching(/^[\w-]{22}$/)]);

    await expect(source.seek(partition, { offset: 0, sourceId: 'other/id' })).rejects.toMatchObject(
      failure('SourceChanged', `cluster ${clusterId}, but its position is from other`),
    );
    await expect(source.seek(partition, { offset: 1, sourceId })).rejects.toMatchObject(
      failure('SourceChanged', 'is 1, but its log ends at 0'),
    );
    await source.seek(partition, { offset: 0, sourceId: clusterId });
  });
});
