import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { type KafkaCluster, startKafkaCluster } from './kafka-cluster.ts';

let kafka: KafkaCluster;

beforeAll(async () => {
  kafka = await startKafkaCluster();
});
afterAll(() => kafka?.stop());

const batch = (topic: string, partition: number, ...values: string[]) =>
  ({ topic, partition, values, codec: 'none' }) as const;

async function valuesByPartition(topic: string): Promise<string[][]> {
  const values: string[][] = [];
  for (const { partition, value } of await kafka.javaConsume(topic)) {
    (values[partition] ??= []).push(value);
  }
  return values;
}

test('moves a leader to each broker, with every replica in sync', async () => {
  const target = { topic: 'moved', partition: 0 };
  await kafka.createTopic('moved');
  for (const id of kafka.brokerIds) {
    await kafka.moveLeader(target, id);
    await expect
      .poll(() => kafka.describePartition(target), { timeout: 60_000 })
      .toMatchObject({ leader: id, isr: [1, 2, 3] });
  }
  expect(await kafka.moveLeader(target)).not.toBe(3);
  await expect(kafka.moveLeader(target, 4)).rejects.toThrow('No such replica');
});

test('elects the last broker when one is stopped and one is killed, and loses nothing', async () => {
  const target = { topic: 'outage', partition: 0 };
  await kafka.createTopic('outage');
  await kafka.moveLeader(target, 1);
  await kafka.javaProduce(batch('outage', 0, 'a', 'b'));

  await kafka.stopBroker(2);
  await kafka.killBroker(1);
  await vi.waitFor(
    async () =>
      expect(await kafka.describePartition(target)).toMatchObject({ leader: 3, isr: [3] }),
    { timeout: 120_000, interval: 200 },
  );

  await Promise.all([kafka.startBroker(1), kafka.startBroker(2)]);
  await kafka.waitForFullIsr();
  expect(await valuesByPartition('outage')).toEqual([['a', 'b']]);
});

test('keeps its records across a restart of every broker', async () => {
  await kafka.javaProduce(batch('restarted', 0, 'a'));
  await kafka.restart();
  expect(await valuesByPartition('restarted')).toEqual([['a']]);
});

test("an unclean election cuts one partition's log on every replica", async () => {
  const target = { topic: 'cut', partition: 0 };
  await kafka.createTopic('cut', 2);
  await kafka.javaProduce(batch('cut', 0, 'a', 'b'), batch('cut', 1, 'x'));
  const before = await kafka.describePartition(target);

  const truncation = await kafka.electUncleanly(target, async () => {
    await kafka.javaProduce(batch('cut', 0, 'lost', 'lost', 'lost'), batch('cut', 1, 'y'));
    expect((await valuesByPartition('cut'))[0]).toEqual(['a', 'b', 'lost', 'lost', 'lost']);
  });
  expect(truncation).toMatchObject({ truncatedTo: 2, previousEnd: 5 });
  expect(truncation.leader).not.toBe(before.leader);

  await kafka.javaProduce(batch('cut', 0, 'c'));
  // The broker that had the lost records has dropped them too.
  await kafka.moveLeader(target, before.leader as number);
  expect(await valuesByPartition('cut')).toEqual([
    ['a', 'b', 'c'],
    ['x', 'y'],
  ]);
});
