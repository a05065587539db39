/** What every contender is asked to do. A record's `seq` is its place in the topic. */
import avro from 'avsc';
import { messages } from '../../../examples/generator/messages.ts';
import { BATCH, PARTITIONS, type Stage } from '../stage.ts';

export const SCALE = Number(process.env.FRAZIL_BENCH_SCALE ?? 1);
/** Far more than a row group holds, so that compression gains nothing from the repeats. */
const POOL = [...messages(250_000)];
const STATUSES = ['SENT', 'DELIVERED', 'READ'];
/** A whole number of rounds of batches, so that a key stays in its partition. */
export const KEYS = 500 * BATCH * PARTITIONS;

export const messageAt = (seq: number) => POOL[seq % POOL.length];
export const statusAt = (seq: number) => STATUSES[seq % STATUSES.length];

export interface Feed {
  name: string;
  rows: number;
  columns: Record<string, string>;
  avroSchema?: object;
  isDebezium?: boolean;
  compression?: string;
  encode(seq: number): string | Buffer | [key: string, value: string];
}

export interface Workload {
  name: string;
  feed: Feed;
  /** One table for each, of the records with that status. */
  routes?: string[];
  isUpsert?: boolean;
  /** Keeps the first record of each `id`. */
  isDeduplicated?: boolean;
  /** Drops the records whose body has one of these words. */
  words?: string[];
}

const COLUMNS = {
  id: 'long!',
  seq: 'long',
  account_id: 'string',
  message_id: 'string',
  message_body: 'string',
  correlation_id: 'string',
  message_status: 'string',
  timestamp: 'timestamptz',
};

function recordAt(seq: number) {
  return { id: seq % KEYS, seq, ...messageAt(seq), message_status: statusAt(seq) };
}

const json: Feed = {
  name: 'json',
  rows: 16_000_000 * SCALE,
  columns: COLUMNS,
  encode: (seq) => JSON.stringify(recordAt(seq)),
};

const compressed: Feed = { ...json, name: 'compressed', compression: 'lz4' };

const isRepeat = (seq: number) => seq % 10 === 9;

const repeating: Feed = {
  ...json,
  name: 'repeating',
  encode: (seq) => JSON.stringify({ ...recordAt(seq), id: isRepeat(seq) ? seq - 5 : seq }),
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

const binary: Feed = {
  name: 'avro',
  rows: 24_000_000 * SCALE,
  columns: COLUMNS,
  avroSchema,
  encode: (seq) =>
    avroType.toBuffer({ ...recordAt(seq), timestamp: Date.parse(messageAt(seq).timestamp) }),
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

const wide: Feed = {
  name: 'wide',
  rows: 3_000_000 * SCALE,
  columns: {
    ...COLUMNS,
    ...numbered('count_', 20, () => 'long'),
    ...numbered('label_', 20, () => 'string'),
    ...numbered('flag_', 5, () => 'boolean'),
    device: 'struct<model: string, build: int, place: struct<lat: double, lon: double>>',
    tags: 'list<string>',
    items: 'list<struct<sku: string, quantity: int>>',
  },
  encode(seq) {
    const index = seq % POOL.length;
    return `${String(json.encode(seq)).slice(0, -1)},${(details[index] ??= detailsAt(index))}`;
  },
};

/** As the PostgreSQL connector sends it with no schema. Flink needs the whole of `before`. */
function changeAt(seq: number) {
  const [isCreate, time] = [seq % 3 === 0, 1_757_581_200_000 + seq];
  const source = {
    ...{ version: '3.3.1.Final', connector: 'postgresql', name: 'chat', ts_ms: time },
    ...{ snapshot: 'false', db: 'chat', sequence: `["${seq * 312}","${seq * 312 + 56}"]` },
    ...{ ts_us: time * 1000, schema: 'public', table: 'messages' },
    ...{ txId: seq, lsn: seq * 312 + 56, xmin: null },
  };
  const after = recordAt(seq);
  const before = isCreate ? null : { ...after, message_status: statusAt(seq + 1) };
  const op = isCreate ? 'c' : 'u';
  return { before, after, source, transaction: null, op, ts_ms: time + 9, ts_us: time * 1000 };
}

const debezium: Feed = {
  name: 'debezium',
  rows: 6_000_000 * SCALE,
  columns: COLUMNS,
  isDebezium: true,
  encode: (seq) => [`{"id":${seq % KEYS}}`, JSON.stringify(changeAt(seq))],
};

function* recordsOf(feed: Feed, rows: number) {
  for (let seq = 0; seq < rows; seq++) yield feed.encode(seq);
}

export function fill(stage: Stage, feed: Feed, topic = feed.name, rows = feed.rows) {
  return stage.fill(topic, recordsOf(feed, rows), PARTITIONS, feed.compression);
}

/** Those of one feed stand together, since a topic is dropped for the next. */
export const WORKLOADS: Workload[] = [
  { name: 'JSON append', feed: json },
  { name: 'Filter and route', feed: json, routes: ['SENT', 'DELIVERED'] },
  { name: 'Word list', feed: json, words: ['gun', 'darn it'] },
  { name: 'Upsert', feed: json, isUpsert: true },
  { name: 'Compressed topic', feed: compressed },
  { name: 'Deduplication', feed: repeating, isDeduplicated: true },
  { name: 'Avro append', feed: binary },
  { name: 'Wide and nested', feed: wide },
  { name: 'Debezium upsert', feed: debezium, isUpsert: true },
];

export const patternOf = (words: string[]) => `\\b(${words.join('|')})\\b`;

/** Says whether a record reaches a table. */
export function filterOf({ routes, words, isDeduplicated }: Workload): (seq: number) => boolean {
  const pattern = words && new RegExp(patternOf(words), 'i');
  const isListed = POOL.map(({ message_body: body }) => pattern?.test(body));
  return (seq) =>
    (!routes || routes.includes(statusAt(seq))) &&
    !isListed[seq % POOL.length] &&
    !(isDeduplicated && isRepeat(seq));
}

/** How many of a topic's records reach a table. */
export function shareOf(workload: Workload): number {
  const period = POOL.length * STATUSES.length;
  return [...Array(period).keys()].filter(filterOf(workload)).length / period;
}
