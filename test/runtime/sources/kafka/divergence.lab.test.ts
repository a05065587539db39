import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type KafkaCluster, startKafkaCluster } from '../../../lab/kafka-cluster.ts';
import { Consumer, failure, openSource, type Options } from './consumer.ts';
import { connectTopics, numbered, type Topics } from './topics.ts';

let cluster: KafkaCluster;
let topics: Topics;

beforeAll(async () => {
  cluster = await startKafkaCluster();
  topics = await connectTopics(cluster.bootstrapServers);
});

afterAll(async () => {
  await topics?.close();
  await cluster?.stop();
});

/** The group outlasts every outage here, so no rebalance seeks afresh. */
function open(topic: string, options: Options = {}) {
  const settings = { topics: [topic], sessionTimeoutMs: 200_000, discoveryIntervalMs: 600_000 };
  return openSource(cluster.bootstrapServers, { ...settings, ...options });
}

async function createTopic(topic: string, partitions = 1) {
  await cluster.createTopic(topic, partitions);
  return { topic, partition: 0 };
}

describe('clean elections', () => {
  test('reading follows them with no alarm, and so do stored and located cursors', async () => {
    const target = await createTopic('clean', 3);
    const consumer = new Consumer(await open('clean'));
    const { source } = consumer;
    const cursors = [];
    for (const round of [0, 1, 2]) {
      const values = numbered(30, 30 * round);
      await topics.produce(
        'clean',
        values.map((value, index) => ({ value, partition: index % 3 })),
      );
      await consumer.untilRows(30 * (round + 1));
      cursors.push(consumer.cursors.get('clean:0'));
      await cluster.moveLeader(target);
      // The new leader has written nothing, so this is the epoch of the one before.
      const latest = await source.locate(target, 'latest');
      expect(latest).toMatchObject({
        offset: 10 * (round + 1),
        leaderEpoch: cursors.at(-1).leaderEpoch,
      });
      cursors.push(latest);
    }
    expect(new Set(cursors.map(({ leaderEpoch }) => leaderEpoch)).size).toBe(3);
    expect(consumer.values.toSorted()).toEqual(numbered(90).toSorted());
    expect(consumer.kinds).toEqual(['assigned']);

    const divergences = () =>
      Promise.all(cursors.map((each) => source.findDivergence(target, each)));
    expect(await divergences()).toEqual(cursors.map(() => undefined));
    await topics.deleteRecords('clean', 25);
    expect(await divergences()).toEqual(cursors.map(() => undefined));
    const behind = new Consumer(await open('clean'), 'latest', new Map([['clean:0', cursors[0]]]));
    await behind.untilRows(5);
    expect(behind.events.slice(1)).toEqual([{ kind: 'lost', ...target, from: 10, to: 25 }]);
  });

  test('a cursor whose whole epoch is missing goes back to where that epoch began', async () => {
    const target = await createTopic('replaced');
    await topics.produce('replaced', numbered(50), numbered(50, 50));
    await cluster.moveLeader(target);
    await cluster.moveLeader(target);
    await topics.produce('replaced', ['later']);
    const source = await open('replaced');
    const { sourceId, leaderEpoch } = await source.locate(target, { offset: 100 });

    // As if the first leader had kept 50-99 to itself, while the second wrote other records there.
    for (const offset of [80, 120]) {
      const cursor = { sourceId, offset, leaderEpoch: leaderEpoch + 1, leaderEpochStart: 50 };
      expect(await source.findDivergence(target, cursor)).toMatchObject({
        offset: 50,
        leaderEpoch,
      });
    }
    await expect(
      source.findDivergence(target, { sourceId, offset: 80, leaderEpoch: 1000 }),
    ).rejects.toMatchObject(failure('SourceUnavailable', 'is from leader epoch 1000'));
  });
});

test('an unclean election is reported to every reader that was past the cut', async () => {
  const target = await createTopic('unclean');
  const follow = async (cursor?, options?: Options) =>
    new Consumer(
      await open('unclean', options),
      'earliest',
      new Map(cursor && [['unclean:0', cursor]]),
    );
  await topics.produce('unclean', numbered(100));
  const [running, paused] = [await follow(), await follow()];
  await Promise.all([running.untilRows(100), paused.untilRows(100)]);
  const atCut = running.cursors.get('unclean:0');
  const { source } = running;

  let pinned;
  const truncation = await cluster.electUncleanly(target, async () => {
    await topics.produce('unclean', numbered(100, 100));
    await Promise.all([running.untilRows(200), paused.untilRows(200)]);
    pinned = await source.locate(target, 'latest');
  });
  expect(truncation).toMatchObject({ truncatedTo: 100, previousEnd: 200 });
  const stored = running.cursors.get('unclean:0');
  const diverged = { kind: 'diverged', ...target, cursor: atCut };
  const expectDiverged = async (consumer: Consumer, rows: number) => {
    await consumer.untilEvent('diverged');
    for (let poll = 0; poll < 2; poll++) expect((await consumer.step()).kind).toBe('idle');
    expect(consumer.events.slice(1)).toEqual([diverged]);
    expect(consumer.rows).toHaveLength(rows);
  };

  // While the log is shorter than the position.
  await Promise.all([
    expectDiverged(running, 200),
    expectDiverged(await follow(stored, { untilCaughtUp: true }), 0),
  ]);
  const ofRelease = { sourceId: stored.sourceId, offset: 200 };
  await expect((await open('unclean')).seek(target, ofRelease)).rejects.toMatchObject(
    failure('SourceChanged', 'is 200, but its log ends at 100'),
  );

  // Once it has grown past it.
  const others = numbered(150).map((n) => `other ${n}`);
  await topics.produce('unclean', others);
  await Promise.all([expectDiverged(paused, 200), expectDiverged(await follow(stored), 0)]);
  const found = [stored, pinned, atCut, ofRelease].map((each) =>
    source.findDivergence(target, each),
  );
  expect(await Promise.all(found)).toEqual([atCut, atCut, undefined, undefined]);

  running.cursors.set('unclean:0', atCut);
  await source.seek(target, atCut);
  expect((await running.untilRows(350)).values.slice(200)).toEqual(others);
  await running.until(() => source.problem() === undefined && source.endOffset(target) === 250);
});
