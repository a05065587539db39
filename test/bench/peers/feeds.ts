/** The topics that workloads read. */
import avro from 'avsc';
import protobuf from 'protobufjs';
import { BATCH, PARTITIONS, type Stage } from '../stage.ts';
import { COLUMNS, isRepeat, messageAt, POOL, rowAt, STATUSES, tenantAt } from './records.ts';

export const SCALE = Number(process.env.FRAZIL_BENCH_SCALE ?? 1);
/** Keys come in whole rounds of batches, so that each stays in its partition. */
export const ROUND_OF_KEYS = BATCH * PARTITIONS;

export interface Feed {
  name: string;
  rows: number;
  columns: Record<string, string>;
  /** After so many rows the ids begin again. */
  keys: number;
  format: 'json' | 'avro' | 'protobuf';
  /** The text of its schema, unless only the registry has that. */
  schema?: string;
  hasRegistry?: boolean;
  /** Set for Debezium's messages, by whether each has its schema in it. */
  debezium?: { hasSchemas: boolean };
  compression?: string;
  /** Gives the record at each place, as `Stage.fill` takes it. */
  open(stage: Stage, topic: string): Promise<(seq: number) => string | object>;
}

const KEYS = 500 * ROUND_OF_KEYS;
const recordAt = (seq: number) => rowAt(seq, KEYS);
/** What follows `seq` in a row, for each message and status. */
const tails: string[] = Array(POOL.length * STATUSES.length);

export function jsonAt(seq: number): string {
  const head = `{"id":${seq % KEYS},"seq":${seq}`;
  return head + (tails[seq % tails.length] ??= JSON.stringify(recordAt(seq)).slice(head.length));
}

export const json: Feed = {
  name: 'json',
  rows: 30_000_000 * SCALE,
  columns: COLUMNS,
  keys: KEYS,
  format: 'json',
  open: async () => jsonAt,
};

export const compressed: Feed = { ...json, name: 'compressed', compression: 'lz4' };

export const repeating: Feed = {
  ...json,
  name: 'repeating',
  rows: 12_000_000 * SCALE,
  open: async () => (seq) => ({ ...recordAt(seq), id: isRepeat(seq) ? seq - 5 : seq }),
};

/** Kafka Connect needs a table's whole name in one field. */
export const tenants: Feed = {
  ...json,
  name: 'tenants',
  rows: 16_000_000 * SCALE,
  columns: { ...COLUMNS, tenant: 'string', target: 'string' },
  open: async () => (seq) => ({
    ...recordAt(seq),
    tenant: tenantAt(seq),
    target: `db.${tenantAt(seq)}`,
  }),
};

const AVRO_TYPES = { timestamptz: { type: 'long', logicalType: 'timestamp-millis' } };
const avroSchema = {
  type: 'record',
  name: 'Message',
  fields: Object.entries(COLUMNS).map(([name, type]) => ({
    name,
    type: AVRO_TYPES[type] ?? type.replace('!', ''),
  })),
};
const avroType = avro.Type.forSchema(avroSchema);

export const avroFeed: Feed = {
  ...json,
  name: 'avro',
  rows: 36_000_000 * SCALE,
  format: 'avro',
  schema: JSON.stringify(avroSchema),
  open: async () => (seq) =>
    avroType.toBuffer({ ...recordAt(seq), timestamp: Date.parse(messageAt(seq).timestamp) }),
};

const PROTO_TYPES = { long: 'int64', string: 'string', timestamptz: 'google.protobuf.Timestamp' };
const protoFields = Object.entries(COLUMNS).map(
  ([name, type], at) => `${PROTO_TYPES[type.replace('!', '')]} ${name} = ${at + 1};`,
);
const protoSchema = `syntax = "proto3";
package bench;
import "google/protobuf/timestamp.proto";
option java_multiple_files = true;
message Chat { ${protoFields.join(' ')} }`;

/** The schema's id goes in a header, since Flink reads only bare messages. */
export const protobufFeed: Feed = {
  ...avroFeed,
  name: 'protobuf',
  format: 'protobuf',
  schema: protoSchema,
  hasRegistry: true,
  async open(stage, topic) {
    const registry = await stage.registry();
    const frame = Buffer.alloc(6);
    const id = await registry.register(`${topic}-value`, protoSchema, { schemaType: 'PROTOBUF' });
    frame.writeUInt32BE(id, 1);
    const headers = [[Buffer.from('__value_schema_id'), frame]];
    const root = protobuf.Root.fromJSON(protobuf.common.get('google/protobuf/timestamp.proto'));
    const type = protobuf.parse(protoSchema, root, { keepCase: true }).root.lookupType('Chat');
    return (seq) => {
      const ms = Date.parse(messageAt(seq).timestamp);
      const timestamp = { seconds: Math.floor(ms / 1000), nanos: (ms % 1000) * 1e6 };
      return [null, type.encode({ ...recordAt(seq), timestamp }).finish(), headers];
    };
  },
};

const numbered = (prefix: string, count: number, value: (index: number) => unknown) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [prefix + index, value(index)]));

function detailsAt(seq: number) {
  const { account_id: account, message_body: body } = messageAt(seq);
  const words = body.split(' ');
  return JSON.stringify({
    ...numbered('count_', 20, (index) => (seq * (index + 7)) % 100_003),
    ...numbered('label_', 20, (index) => words[index % words.length]),
    ...numbered('flag_', 5, (index) => (seq >> index) % 2 === 0),
    device: { model: account, build: seq % 977, place: { lat: seq / 4096, lon: seq / 2048 } },
    tags: words.slice(0, 4),
    items: words.slice(0, 3).map((sku, index) => ({ sku, quantity: (seq + index) % 9 })),
  }).slice(1);
}
const details: string[] = [];

export const wide: Feed = {
  ...json,
  name: 'wide',
  rows: 7_000_000 * SCALE,
  columns: {
    ...COLUMNS,
    ...numbered('count_', 20, () => 'long'),
    ...numbered('label_', 20, () => 'string'),
    ...numbered('flag_', 5, () => 'boolean'),
    device: 'struct<model: string, build: int, place: struct<lat: double, lon: double>>',
    tags: 'list<string>',
    items: 'list<struct<sku: string, quantity: int>>',
  },
  open: async () => (seq) => {
    const index = seq % POOL.length;
    return `${jsonAt(seq).slice(0, -1)},${(details[index] ??= detailsAt(index))}`;
  },
};

export async function fill(stage: Stage, feed: Feed, topic = feed.name, rows = feed.rows) {
  const encode = await feed.open(stage, topic);
  function* records() {
    for (let seq = 0; seq < rows; seq++) yield encode(seq);
  }
  return stage.fill(topic, records(), PARTITIONS, feed.compression);
}
