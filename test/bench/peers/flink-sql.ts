/** A job as Flink's statements. */
import type { Feed } from './feeds.ts';
import { type Job, prefixed } from './job.ts';
import { patternOf, type Workload } from './workloads.ts';

const options = (settings: object) =>
  Object.entries(settings)
    .map(([key, value]) => `'${key}' = '${value}'`)
    .join(', ');

const TIMESTAMPS = {
  json: 'TIMESTAMP_LTZ(6)',
  avro: 'TIMESTAMP_LTZ(3)',
  protobuf: 'ROW<seconds BIGINT, nanos INT>',
};
const ISO_TIMES = { 'timestamp-format.standard': 'ISO-8601' };

/** Debezium sends a time with a zone as text, even in Avro. */
const hasTextTimes = ({ format, debezium }: Feed) => format === 'avro' && debezium;

function typeOf(type: string, feed: Feed): string {
  const named = type
    .replace('!', '')
    .replaceAll('long', 'BIGINT')
    .replaceAll('list<', 'ARRAY<')
    .replaceAll('struct<', 'ROW<')
    .replaceAll(/(\w+):/g, '`$1`')
    .replace('timestamptz', hasTextTimes(feed) ? 'STRING' : TIMESTAMPS[feed.format]);
  // The Avro schema that Flink reads by follows from these types.
  return feed.format === 'avro' && !feed.debezium ? `${named} NOT NULL` : named;
}

function timeOf(feed: Feed): string {
  if (feed.format === 'protobuf')
    return 'TO_TIMESTAMP_LTZ(`timestamp`.seconds * 1000 + `timestamp`.nanos / 1000000, 3)';
  if (!hasTextTimes(feed)) return '`timestamp`';
  return "CAST(REPLACE(SUBSTRING(`timestamp`, 1, 26), 'T', ' ') AS TIMESTAMP_LTZ(6))";
}

function formatOf({ workload: { feed }, registry }: Job): [name: string, settings: object] {
  const { format, debezium } = feed;
  if (format === 'protobuf')
    return [format, { 'message-class-name': 'bench.Chat', 'read-default-values': true }];
  if (!debezium)
    return [format, format === 'json' ? ISO_TIMES : { 'timestamp_mapping.legacy': false }];
  if (format === 'avro') return ['debezium-avro-confluent', { url: registry }];
  return ['debezium-json', { ...ISO_TIMES, 'schema-include': debezium.hasSchemas }];
}

function kafkaTable({ stage }: Job, name: string, columns: string[], [format, settings], more) {
  const all = {
    ...{ connector: 'kafka', 'properties.bootstrap.servers': stage.broker, format, ...more },
    ...prefixed(`${format}.`, settings),
  };
  return `CREATE TABLE ${name} (${columns.join()}) WITH (${options(all)})`;
}

/** A SELECT of what the tables are filled from. */
function rowsOf({ feed, words, routes, isDeduplicated }: Workload): string {
  const columns = Object.keys(feed.columns)
    .map((column) => `${column === 'timestamp' ? timeOf(feed) : `\`${column}\``} AS \`${column}\``)
    .join();
  const numbered =
    'SELECT *, ROW_NUMBER() OVER (PARTITION BY id ORDER BY PROCTIME()) AS place FROM source';
  if (isDeduplicated) return `SELECT ${columns} FROM (${numbered}) WHERE place = 1`;
  if (!words) return `SELECT ${columns} FROM source`;
  const isListed = `REGEXP(message_body, '(?i)${patternOf(words)}')`;
  if (!routes) return `SELECT ${columns} FROM source WHERE NOT ${isListed}`;
  return `SELECT ${columns}, IF(${isListed}, 'PROFANITY', 'SAFE') AS ${routes.column} FROM source`;
}

function alertsTable(job: Job, columns: string[]): string {
  return kafkaTable(job, 'alerts', [...columns, 'profanity_type STRING'], ['json', ISO_TIMES], {
    ...{ topic: job.alerts, 'sink.delivery-guarantee': 'exactly-once' },
    ...{ 'sink.transactional-id-prefix': job.name, 'properties.transaction.timeout.ms': 600_000 },
  });
}

/** For dynamic tables, which SQL cannot write, it ends with the view of their rows. */
export function scriptOf(job: Job): string[] {
  const { stage, workload, topic, name, tables, alerts } = job;
  const { feed } = workload;
  const columns = Object.entries(feed.columns).map(
    ([column, type]) => `\`${column}\` ${typeOf(type, feed)}`,
  );
  // With no key on the source, Flink would keep every row in its state to order the changes.
  const key = feed.debezium ? ['PRIMARY KEY (id) NOT ENFORCED'] : [];
  const catalog = { ...stage.rest.clientProperties, type: 'iceberg', 'catalog-type': 'rest' };
  const targets = [
    ...tables.map(({ name: table, when }) => [`lake.db.${table}`, when]),
    ...(alerts ? [['alerts', tables[0].when]] : []),
  ];
  const inserts = targets.map(
    ([target, when]) => `INSERT INTO ${target} SELECT * FROM selected WHERE ${when ?? 'TRUE'};`,
  );
  return [
    `CREATE CATALOG lake WITH (${options(catalog)})`,
    kafkaTable(job, 'source', [...columns, ...key], formatOf(job), {
      ...{ topic, 'scan.startup.mode': 'earliest-offset', 'properties.group.id': name },
      'properties.isolation.level': 'read_committed',
    }),
    ...(alerts ? [alertsTable(job, columns)] : []),
    `CREATE TEMPORARY VIEW selected AS ${rowsOf(workload)}`,
    ...(workload.isDynamic ? [] : [`EXECUTE STATEMENT SET BEGIN ${inserts.join(' ')} END`]),
  ];
}
