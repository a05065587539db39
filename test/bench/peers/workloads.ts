/** What every contender is asked to do. */
import { debeziumAvro, debeziumJson, debeziumWithSchemas } from './debezium-feeds.ts';
import * as feeds from './feeds.ts';
import { COLUMNS, isRepeat, POOL, statusAt, STATUSES, tenantAt, TENANTS } from './records.ts';

export interface Workload {
  name: string;
  feed: feeds.Feed;
  /** One table for each value, of the records that have it in this column. */
  routes?: { column: 'message_status' | 'profanity_type' | 'tenant'; values: string[] };
  /** Each table has its value for a name, and one sink writes them all. */
  isDynamic?: boolean;
  /** The records of the first route also go to a topic. */
  hasAlerts?: boolean;
  isUpsert?: boolean;
  /** Keeps the first record of each `id`. */
  isDeduplicated?: boolean;
  /** Drops the records whose body has one of these words or, with routes, sets `profanity_type`. */
  words?: string[];
  /** Of its tables, if not the feed's. */
  columns?: Record<string, string>;
  /** The struct that has the feed's columns, where messages land whole. */
  rowIn?: string;
  intervalMs?: number;
}

const WORDS = ['gun', 'darn it'];

export const PLAIN: Workload = { name: 'JSON append', feed: feeds.json };
export const MIRROR: Workload = { name: 'Debezium JSON', feed: debeziumJson, isUpsert: true };

/** Those of one feed stand together, since a topic is dropped for the next. */
export const WORKLOADS: Workload[] = [
  PLAIN,
  {
    name: 'Filter and route',
    feed: feeds.json,
    routes: { column: 'message_status', values: ['SENT', 'DELIVERED'] },
  },
  { name: 'Word list', feed: feeds.json, words: WORDS },
  {
    ...{ name: 'Moderation', feed: feeds.json, words: WORDS, hasAlerts: true },
    routes: { column: 'profanity_type', values: ['PROFANITY', 'SAFE'] },
    columns: { ...COLUMNS, profanity_type: 'string' },
  },
  { name: 'Upsert', feed: feeds.json, isUpsert: true },
  { name: 'Compressed topic', feed: feeds.compressed },
  { name: 'Deduplication', feed: feeds.repeating, isDeduplicated: true },
  {
    ...{ name: '200 dynamic tables', feed: feeds.tenants, isDynamic: true, intervalMs: 15_000 },
    routes: { column: 'tenant', values: TENANTS },
  },
  { name: 'Avro append', feed: feeds.avroFeed },
  { name: 'Protobuf append', feed: feeds.protobufFeed },
  { name: 'Wide and nested', feed: feeds.wide },
  MIRROR,
  { name: 'Debezium with schemas', feed: debeziumWithSchemas, isUpsert: true },
  { name: 'Debezium Avro', feed: debeziumAvro, isUpsert: true },
];

const structOf = (columns: object) =>
  `struct<${Object.entries(columns).map(([name, type]) => `${name}: ${type.replace('!', '')}`)}>`;
const TIMES = { ts_ms: 'long', ts_us: 'long', ts_ns: 'long' };
const SOURCE = {
  ...{ version: 'string', connector: 'string', name: 'string', snapshot: 'string', db: 'string' },
  ...{ sequence: 'string', schema: 'string', table: 'string', txId: 'long', lsn: 'long' },
  ...{ xmin: 'long', ...TIMES },
};

/** The bytes of `MIRROR`, taken for plain JSON. */
export const MIRROR_APPENDED: Workload = {
  name: MIRROR.name,
  feed: { ...MIRROR.feed, debezium: undefined },
  columns: {
    ...{ before: structOf(COLUMNS), after: structOf(COLUMNS), source: structOf(SOURCE) },
    ...{ transaction: 'string', op: 'string', ...TIMES },
  },
  rowIn: 'after',
};

export const patternOf = (words: string[]) => `\\b(${words.join('|')})\\b`;

/** Gives the index of the table that a record reaches, or else -1. */
export function routerOf({ routes, words, isDeduplicated }: Workload): (seq: number) => number {
  const pattern = words && new RegExp(patternOf(words), 'i');
  const listed = POOL.map(({ message_body: body }) => pattern?.test(body));
  const isListed = (seq: number) => listed[seq % POOL.length];
  if (!routes) return (seq) => (isListed(seq) || (isDeduplicated && isRepeat(seq)) ? -1 : 0);
  const places = new Map(routes.values.map((value, index) => [value, index]));
  const valueAt = {
    message_status: statusAt,
    tenant: tenantAt,
    profanity_type: (seq: number) => (isListed(seq) ? 'PROFANITY' : 'SAFE'),
  }[routes.column];
  return (seq) => places.get(valueAt(seq)) ?? -1;
}

/** How many of a topic's records reach a table. */
export function shareOf(workload: Workload): number {
  const [period, tableOf] = [POOL.length * STATUSES.length, routerOf(workload)];
  return [...Array(period).keys()].filter((seq) => tableOf(seq) >= 0).length / period;
}
