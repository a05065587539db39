import { describe, expect } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { useLab } from './lab.ts';
import { range, upload } from './scene.ts';

const { lab, story } = useLab({ properties: { 'log.cleaner.backoff.ms': 200 } });
const QUICK_DISCOVERY = { discoveryInterval: '200ms' };
const HOUR_MS = 3_600_000;

const failsWith = (text) => ({ code: 1, stderr: expect.stringContaining(text) });
const sorted = (...lists) => lists.flat().sort((a, b) => a - b);
const hoursAgo = (hours) => Date.now() - hours * HOUR_MS;

async function ingest(scene, count, settings = {}) {
  await scene.open(settings);
  await scene.produce(count);
  await scene.catchUp();
}

describe.concurrent('what the broker holds', () => {
  story('a new process commits the start of a backlog without waiting', async ({ scene }) => {
    await scene.open({ checkpoint: { interval: '1h' } });
    for (let batch = 0; batch < 10; batch++) await scene.produce(10_000);
    const pod = await scene.start();
    await pod.logged('checkpoint committed');
    expect(await scene.ids()).toContain(0);
  });

  story(
    'offsets deleted unread stop the pipeline, until the spec allows loss',
    async ({ scene }) => {
      await ingest(scene, 20);
      await scene.produce(15);
      await lab.topics.deleteRecords(scene.name, 30);
      const named = failsWith(`offsets 20-29 of ${scene.name} partition 0`);
      expect(await scene.run()).toMatchObject(named);
      expect(await scene.run()).toMatchObject(named);
      expect(await scene.audit()).toMatchObject({ ok: false, totals: { written: 20, lost: 10 } });

      scene.configure({ kafka: { onOffsetsLost: 'Continue' } });
      await scene.catchUp();
      await scene.produce(5);
      await lab.topics.deleteRecords(scene.name, 38);
      expect((await scene.catchUp()).stderr).toContain('offsets 35-37');
      await scene.expectExactlyOnce([...range(0, 20), ...range(30, 35), 38, 39], {
        written: 27,
        lost: 13,
      });
    },
  );

  story.for([5, 150])(
    'a topic made anew with %i records stops it, until a replay',
    async (count, { scene }) => {
      await ingest(scene, 100);
      await lab.topics.remove(scene.name);
      await lab.topics.create({ topic: scene.name });
      await scene.produce(count);
      expect(await scene.run()).toMatchObject(failsWith('created again'));
      expect(await scene.ids()).toEqual(range(0, 100));

      scene.configure({ replay: { id: 'new-topic', from: 'earliest' } });
      await scene.catchUp();
      await scene.expectExactlyOnce();
    },
  );

  story('compacted, aborted and marker offsets are absent, and leave no lag', async ({ scene }) => {
    const topicConfig = {
      'cleanup.policy': 'compact',
      'min.cleanable.dirty.ratio': 0,
      'segment.ms': 100,
    };
    await scene.open({ topicConfig });
    const start = hoursAgo(1);
    const timeOf = (id) => start + id * 1000;
    const keyed = (key, id) => ({
      key,
      value: JSON.stringify({ id }),
      timestamp: String(timeOf(id)),
    });
    // The later record closes the segment, and only closed ones are compacted.
    await lab.topics.produce(
      scene.name,
      [keyed('a', 0), keyed('b', 1), keyed('b', 2)],
      [keyed('c', 3)],
    );
    await eventually(async () => {
      const found = await lab.topics.admin.fetchTopicOffsetsByTimestamp(scene.name, timeOf(1));
      expect(found).toMatchObject([{ offset: '2' }]);
    });
    await (await lab.topics.beginTransaction(scene.name, [keyed('d', 4)])).abort();
    await (await lab.topics.beginTransaction(scene.name, [keyed('e', 5)])).commit();

    const pod = await scene.start();
    await pod.reaches('offsets_total{outcome="absent"}', 4);
    await pod.reaches(`lag_offsets{topic="${scene.name}",partition="0"}`, 0);
    const audit = await scene.expectExactlyOnce([0, 2, 3, 5], { written: 4, absent: 4, lost: 0 });
    expect(audit.partitions).toMatchObject([{ from: 0, to: 8 }]);
  });

  story("a Java producer's batches land in every codec", async ({ scene }) => {
    await scene.open();
    const batches = ['none', 'gzip', 'snappy', 'lz4', 'zstd'].map((codec, index) => {
      const values = range(index * 100, index * 100 + 100).map((id) => JSON.stringify({ id }));
      return { topic: scene.name, codec, values };
    });
    await lab.kafka.javaProduce(...batches);
    await scene.catchUp();
    await scene.expectExactlyOnce(range(0, 500));
  });

  story('several topics land, with partitions that are added later', async ({ scene }) => {
    const other = await lab.topics.create();
    await scene.open({ kafka: { topics: [scene.name, other], ...QUICK_DISCOVERY } });
    await scene.produce(5);
    await scene.produce(5, { topic: other });
    await scene.start();
    await scene.landed();
    await lab.topics.growTo(other, 3);
    await scene.produce(9, { topic: other, partitions: [0, 1, 2] });
    expect((await scene.expectExactlyOnce()).partitions).toHaveLength(4);
  });

  story('a pattern takes in a new topic whole, and no other', async ({ scene }) => {
    const topicPattern = `${scene.name}-\\d`;
    await scene.open({
      kafka: { topics: undefined, topicPattern, startFrom: 'latest', ...QUICK_DISCOVERY },
    });
    const first = await lab.topics.create({ topic: `${scene.name}-1` });
    await (await scene.start()).owns(1);
    await scene.produce(5);
    await scene.produce(5, { topic: first });
    await scene.produce(5, { topic: await lab.topics.create({ topic: `${scene.name}-2` }) });
    await scene.expectExactlyOnce(range(5, 15));
  });
});

describe.concurrent('where reading starts', () => {
  story('latest is pinned at the first start', async ({ scene }) => {
    await ingest(scene, 5, { partitions: 2, kafka: { startFrom: 'latest' } });
    await scene.produce(6, { partitions: [0, 1] });
    await scene.catchUp();
    await scene.expectExactlyOnce(range(5, 11));
  });

  story('a time skips the records before it', async ({ scene }) => {
    await scene.open({ kafka: { startFrom: new Date(hoursAgo(2)).toISOString() } });
    await scene.produce(5, { timestamp: String(hoursAgo(3)) });
    await scene.produce(5, { timestamp: String(hoursAgo(1)) });
    await scene.catchUp();
    await scene.expectExactlyOnce(range(5, 10));
  });

  story('compaction, expiry and a deleted group do not move it', async ({ scene }) => {
    await ingest(scene, 10);
    for (const table of [scene.table(), scene.ledger]) {
      await lab.java.compact(table);
      await lab.java.expireAllButLatest(table);
    }
    await eventually(() => lab.topics.admin.deleteGroups([scene.group]));
    await scene.produce(5);
    await scene.catchUp();
    await scene.expectExactlyOnce(range(0, 15));
  });

  story(
    'a pipeline made anew under its name resumes, whatever its start and group',
    async ({ scene }) => {
      await ingest(scene, 10);
      await scene.produce(1);
      scene.configure({ kafka: { startFrom: 'latest', groupId: `${scene.name}-anew` } });
      await scene.catchUp();
      await scene.expectExactlyOnce(range(0, 11));
    },
  );
});

describe.concurrent('a replay', () => {
  story('from an offset happens once, with two pods and after a restart', async ({ scene }) => {
    await scene.open({ partitions: 2 });
    await scene.produce(10);
    await scene.produce(5, { partitions: [1] });
    await scene.catchUp();
    scene.configure({
      replay: { id: 'again', offsets: [{ topic: scene.name, partition: 0, offset: 7 }] },
    });
    const pods = [await scene.start(), await scene.start()];
    const expected = sorted(range(0, 15), [7, 8, 9]);
    await Promise.all(pods.map((pod) => pod.owns(1)));
    await scene.landed(expected);
    await Promise.all(pods.map((pod) => pod.stop()));
    await scene.catchUp();
    expect(scene.pods.flatMap((pod) => pod.logs('offsets of the replay'))).toHaveLength(1);
    await scene.expectExactlyOnce(expected);
  });

  story('from a time supersedes a pod with the old spec', async ({ scene }) => {
    await scene.open();
    await scene.produce(5, { timestamp: String(hoursAgo(3)) });
    await scene.produce(5, { timestamp: String(hoursAgo(1)) });
    const old = await scene.start();
    await scene.landed();
    scene.configure({ replay: { id: 'recent', from: new Date(hoursAgo(2)).toISOString() } });
    await scene.start();
    expect(await old.exited).toMatchObject(failsWith('a newer spec'));
    await scene.expectExactlyOnce(sorted(range(0, 10), range(5, 10)));
  });

  story('waits for a topic that is not there yet', async ({ scene }) => {
    scene.configure({ replay: { id: 'skip', from: 'earliest' }, kafka: QUICK_DISCOVERY });
    await scene.open();
    await scene.produce(5);
    await scene.catchUp();
    await lab.topics.remove(scene.name);
    scene.configure({ replay: { id: 'new-topic', from: 'earliest' } });
    const pod = await scene.start();
    await eventually(async () =>
      expect((await pod.get('/readyz')).body).toContain('source.replay'),
    );
    await lab.topics.create({ topic: scene.name });
    await scene.produce(5);
    await scene.expectExactlyOnce();
  });

  story(
    'is the way on after the ledger is dropped, which stops the pipeline',
    async ({ scene }) => {
      await scene.open();
      await scene.produce(10);
      const pod = await scene.start();
      await scene.landed();
      await lab.java.dropTable(scene.ledger);
      await scene.produce(5);
      expect(await pod.exited).toMatchObject(failsWith('was dropped while'));
      expect(await scene.run()).toMatchObject(failsWith('would land twice'));
      expect(await scene.ids()).toEqual(range(0, 10));

      scene.configure({
        replay: { id: 'resume', offsets: [{ topic: scene.name, partition: 0, offset: 10 }] },
      });
      await scene.catchUp();
      await scene.expectExactlyOnce(range(0, 15), { written: 5 });

      await lab.java.dropTable(scene.ledger);
      expect(await scene.run()).toMatchObject(failsWith('would land twice'));
    },
  );
});

story(
  'rows that were staged for a table that is then replaced go to the new one',
  async ({ scene }) => {
    await scene.open();
    await scene.produce(5);
    await scene.start();
    const { release } = await scene.hold(upload);
    const { schema } = await lab.java.describe(scene.table());
    await lab.java.dropTable(scene.table());
    await lab.java.createTable(scene.table(), { schema });
    release();
    await scene.expectExactlyOnce();
  },
);
