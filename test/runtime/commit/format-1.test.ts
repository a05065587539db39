/** Format 1 as it is stored. Every later release must read this text: add to it, and never edit it. */
import { expect, test } from 'vitest';
import { deadLetterTable, ledgerTable } from '../../../crds/pipeline-tables.ts';
import { formatType } from '../../../iceberg/spec/type-syntax.ts';
import { decodeCheckpointFile } from '../../../runtime/model/ledger/checkpoint-file.ts';
import { LedgerState } from '../../../runtime/model/ledger/state.ts';
import { Receipts } from '../../../runtime/sinks/iceberg/receipts.ts';

const PARTITION = { topic: 'orders.v1', partition: 3 };
const TARGET =
  '{"catalog":"lake","identifier":{"namespace":["db"],"name":"t"},"branch":"main","uuid":"u"}';
const LEDGER = {
  'frazil.format-version': '1',
  'frazil.pipeline': 'my-team/my-orders',
  'frazil.position.orders.v1:3':
    '{"epoch":1,"offset":250,"checkpoint":7,"sourceId":"c/t","eventTime":2000,"priorEventTime":1000}',
  'frazil.checkpoint.7': `{"path":"s3://b/7.json","targets":[${TARGET}]}`,
  'frazil.replay.fix': '6',
  'frazil.last-replay': 'fix',
  'frazil.start-pinned': 'true',
  'frazil.totals': '{"written":240,"deadLettered":2,"time":"2025-09-11T09:00:00.000Z"}',
};
const CHECKPOINT = `{"formatVersion":1,"id":7,"replay":"fix","watermark":"1970-01-01T00:00:01.000Z",
  "ranges":[{"topic":"orders.v1","partition":3,"epoch":1,"from":100,"to":250}],
  "parts":[{"name":${TARGET},"files":[{"content":"data","path":"s3://b/f.parquet","format":"PARQUET",
    "specId":0,"partition":[{"long":"9007199254740993"}],"recordCount":150,"sizeInBytes":900,
    "columnSizes":{"1":800},"valueCounts":{"1":150},"nullValueCounts":{"1":0},"nanValueCounts":{},
    "lowerBounds":{"1":"AQAAAA=="},"upperBounds":{"1":"AgAAAA=="},"splitOffsets":[4],"sortOrderId":0}]}]}`;

test("the tables' names and columns", () => {
  const pipeline = { metadata: { namespace: 'my-team', name: 'my-orders' } };
  const [ledger, letters] = [ledgerTable(pipeline), deadLetterTable(pipeline)];
  expect([ledger.identifier, letters.identifier]).toEqual([
    { namespace: ['frazil_my_team'], name: 'my_orders_ledger' },
    { namespace: ['frazil_my_team'], name: 'my_orders_dead_letters' },
  ]);
  expect(formatType(ledger.definition.schema)).toBe(
    'struct<checkpoint_id: long, decided_at: timestamptz, writer: string, topic: string, partition: int, ' +
      'epoch: int, opens_epoch: boolean, replaced_offset: long, from_offset: long, to_offset: long, ' +
      'written: long, filtered: long, deduplicated: long, dead_lettered: long, absent: long, lost: long, ' +
      'sink_rows: map<string, long>, late: long, routes: map<string, binary>>',
  );
  expect(formatType(letters.definition.schema)).toBe(
    'struct<topic: string, partition: int, offset: long, timestamp: timestamptz, key: binary, ' +
      'headers: list<struct<key: string, value: binary>>, value: binary, reason: string, detail: string, ' +
      'checkpoint_id: long, failed_at: timestamptz>',
  );
});

test("a ledger's properties", () => {
  const state = new LedgerState(LEDGER);
  expect(state.partitions()).toEqual([PARTITION]);
  expect(state.position(PARTITION)).toEqual(JSON.parse(LEDGER['frazil.position.orders.v1:3']));
  expect(state.decision(7)).toEqual({ path: 's3://b/7.json', targets: [JSON.parse(TARGET)] });
  expect([state.hasReplayed('fix'), state.lastReplay, state.startPinned]).toEqual([
    true,
    'fix',
    true,
  ]);
  expect(state.totals).toMatchObject({ written: 240, deadLettered: 2 });
});

test("a target's properties", () => {
  const properties = { 'frazil.published/my-team/my-orders/a%2Fb/orders.v1:3': '1:250' };
  expect(new Receipts(properties, 'my-team/my-orders', 'a/b').mark(PARTITION)).toEqual({
    epoch: 1,
    offset: 250,
  });
});

test('a checkpoint file', () => {
  const { ranges, parts } = decodeCheckpointFile(Buffer.from(CHECKPOINT), '7.json');
  expect(ranges).toEqual([{ ...PARTITION, epoch: 1, from: 100, to: 250 }]);
  expect(parts).toMatchObject([
    { name: JSON.parse(TARGET), files: [{ partition: [9007199254740993n], recordCount: 150 }] },
  ]);
  expect([...parts[0].files[0].upperBounds.get(1)]).toEqual([2, 0, 0, 0]);
});

test('a later format is refused', () => {
  expect(() => new LedgerState({ ...LEDGER, 'frazil.format-version': '2' })).toThrow(
    'has format 2',
  );
  const later = Buffer.from(CHECKPOINT.replace('"formatVersion":1', '"formatVersion":2'));
  expect(() => decodeCheckpointFile(later, '7.json')).toThrow('later release');
});
