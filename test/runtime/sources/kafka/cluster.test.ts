import { afterEach, expect, test, vi } from 'vitest';
import { BrokerLink } from '../../../../runtime/kafka/broker-link.ts';
import { Cluster, leaderOf } from '../../../../runtime/kafka/cluster.ts';
import { Readers } from '../../../../runtime/sources/kafka/readers.ts';
import { Subscription } from '../../../../runtime/kafka/subscription.ts';
import { failure } from './consumer.ts';

const PARTITION = { topic: 'events', partition: 0 };
const brokers = new Map([1, 2, 3].map((port) => [port, { host: '127.0.0.1', port }]));

afterEach(() => void (vi.restoreAllMocks(), vi.useRealTimers()));

/** Each broker answers with the leader epoch that it knows. No connection is made. */
function clusterWith(epochs: Record<number, number>) {
  vi.useFakeTimers({ toFake: ['performance'] });
  vi.spyOn(BrokerLink.prototype, 'call').mockImplementation(async function (this: BrokerLink) {
    const leaders = new Map([[0, { nodeId: 1, epoch: epochs[this.address.port] }]]);
    return { clusterId: 'c', brokers, topics: [{ name: 'events', errorCode: 0, leaders }] };
  });
  const subscription = new Subscription(['events']);
  return new Cluster({ bootstrap: [brokers.get(1)], subscription, onChange: () => undefined });
}

async function epochsSeen(cluster: Cluster, refreshes: number) {
  const seen = [];
  while (seen.length < refreshes) {
    seen.push(leaderOf(await cluster.refresh(), PARTITION).epoch);
    vi.advanceTimersByTime(30_000);
  }
  return seen;
}

test('a broker that lags the controller is not believed for long, nor again', async () => {
  expect(await epochsSeen(clusterWith({ 1: 4, 2: 5, 3: 5 }), 5)).toEqual([4, 5, 5, 5, 5]);
});

test('an epoch that has fallen on every broker is believed', async () => {
  const epochs = { 1: 5, 2: 5, 3: 5 };
  const cluster = clusterWith(epochs);
  await cluster.refresh();
  Object.assign(epochs, { 1: 0, 2: 0, 3: 0 });
  expect(await epochsSeen(cluster, 1)).toEqual([0]);
});

test('a topic with no id that has lost a partition is another topic', async () => {
  const second = { ...PARTITION, partition: 1 };
  const readers = new Readers(false);
  readers.assign([second]);
  readers.start(readers.replace(second, { offset: 0 }), { sourceId: 'c', stableEnd: 0 });
  expect(readers.changeIn(await clusterWith({ 1: 0 }).refresh())).toMatchObject(
    failure('SourceChanged', 'no longer has partition 1'),
  );
});
