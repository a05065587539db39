import { expect, test, vi } from 'vitest';
import { Deliveries } from '../../../../runtime/sources/kafka/deliveries.ts';
import { Readers } from '../../../../runtime/sources/kafka/readers.ts';
import { encodeBatch, plainRecords, type Codec } from './log-builder.ts';

const PARTITION = { topic: 'events', partition: 0 };

/** Queues a response of six batches of 1 MiB, each with one record. */
function queueResponse(codec: Codec) {
  const readers = new Readers(false);
  readers.assign([PARTITION]);
  const reader = readers.replace(PARTITION, { offset: 0 });
  readers.start(reader, { topicId: 'id', sourceId: 'cluster/id', stableEnd: 6 });
  reader.fetched = { offset: 6 };

  const records = plainRecords(['x'.repeat(2 ** 20)]);
  const log = [0, 1, 2, 3, 4, 5].map((baseOffset) => encodeBatch({ baseOffset, codec, records }));
  const slice = {
    ...PARTITION,
    reader,
    from: { offset: 0 },
    to: 6,
    records: Buffer.concat(log),
    aborted: [],
  };
  const deliveries = new Deliveries(readers);
  const onDone = vi.fn();
  deliveries.add({ slices: [slice], onTaken: () => {}, onDone });

  function nextBatches() {
    const event = deliveries.next();
    return event?.kind === 'records' ? event.batches : [];
  }
  const nextEnds = () => Array.from(nextBatches(), ({ to }) => to);
  return { readers, nextBatches, nextEnds, onDone };
}

test('an uncompressed response is one delivery, and keeps its bytes until the next', () => {
  const { nextEnds, onDone } = queueResponse('none');
  expect(nextEnds()).toEqual([6]);
  expect(onDone).not.toHaveBeenCalled();
  expect(nextEnds()).toEqual([]);
  expect(onDone).toHaveBeenCalledOnce();
});

test('a response that expands a lot is spread over deliveries', () => {
  const { nextEnds, onDone } = queueResponse('lz4');
  expect([nextEnds(), nextEnds()]).toEqual([
    [1, 2, 3, 4],
    [5, 6],
  ]);
  expect(onDone).not.toHaveBeenCalled();
});

test('a seek between its deliveries drops the rest', () => {
  const { readers, nextEnds } = queueResponse('lz4');
  nextEnds();
  readers.replace(PARTITION, { offset: 0 });
  expect(nextEnds()).toEqual([]);
});

test('what a caller abandons is fetched again, and cannot be read from recycled bytes', () => {
  const { readers, nextBatches, nextEnds } = queueResponse('lz4');
  const abandoned = nextBatches()[Symbol.iterator]();
  expect(abandoned.next().value).toMatchObject({ from: 0, to: 1 });
  expect(nextEnds()).toEqual([]);
  expect(abandoned.next().done).toBe(true);
  const position = { offset: 1, leaderEpoch: 0 };
  expect(readers.due()).toMatchObject([{ delivered: position, fetched: position }]);
});
