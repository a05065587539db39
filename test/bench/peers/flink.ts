/** Flink SQL with Iceberg's sink, in one JVM. */
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { javaCommand } from '../../lab/support/java.ts';
import { LOOPBACK } from '../../lab/support/ports.ts';
import { asProperties, type Contender, type Job, PARALLELISM } from './job.ts';
import { patternOf, type Workload } from './workloads.ts';

const MODULES = [
  ...['clients', 'streaming-java', 'json', 'avro', 'connector-base', 'connector-files'],
  ...['table-api-java-bridge', 'table-planner-loader', 'table-runtime', 'statebackend-rocksdb'],
];
const libraries = {
  name: 'flink',
  artifacts: [
    ...MODULES.map((module) => `org.apache.flink:flink-${module}:2.1.1`),
    'org.apache.flink:flink-connector-kafka:5.0.0-2.1',
    'org.apache.iceberg:iceberg-flink-runtime-2.1:1.12.0',
    'org.apache.iceberg:iceberg-aws-bundle:1.12.0',
    'org.apache.hadoop:hadoop-client-api:3.5.0',
    'org.apache.hadoop:hadoop-client-runtime:3.5.0',
    'org.slf4j:slf4j-simple:1.7.36',
  ],
};

const options = (settings: object) =>
  Object.entries(settings)
    .map(([key, value]) => `'${key}' = '${value}'`)
    .join(', ');

function typeOf(type: string, isAvro: boolean): string {
  const named = type
    .replace('!', '')
    .replaceAll('long', 'BIGINT')
    .replaceAll('list<', 'ARRAY<')
    .replaceAll('struct<', 'ROW<')
    .replaceAll(/(\w+):/g, '`$1`')
    .replace('timestamptz', isAvro ? 'TIMESTAMP_LTZ(3)' : 'TIMESTAMP_LTZ(6)');
  // The Avro schema that Flink reads by follows from these types.
  return isAvro ? `${named} NOT NULL` : named;
}

function selection({ feed, words, isDeduplicated }: Workload, status?: string): string {
  const columns = Object.keys(feed.columns).map((column) => `\`${column}\``);
  const numbered =
    '(SELECT *, ROW_NUMBER() OVER (PARTITION BY id ORDER BY PROCTIME()) AS place FROM source)';
  const conditions = [
    status && `message_status = '${status}'`,
    words && `NOT REGEXP(message_body, '(?i)${patternOf(words)}')`,
    isDeduplicated && 'place = 1',
  ].filter(Boolean);
  return `SELECT ${columns.join()} FROM ${isDeduplicated ? numbered : 'source'} WHERE ${conditions.join(' AND ') || 'TRUE'}`;
}

function script({ stage, workload, topic, name, tables }: Job): string {
  const { feed } = workload;
  const isAvro = feed.avroSchema !== undefined;
  const columns = Object.entries(feed.columns).map(
    ([column, type]) => `\`${column}\` ${typeOf(type, isAvro)}`,
  );
  const format = feed.isDebezium ? 'debezium-json' : 'json';
  const source = {
    ...{ connector: 'kafka', topic, 'scan.startup.mode': 'earliest-offset' },
    ...{ 'properties.bootstrap.servers': stage.broker, 'properties.group.id': name },
    'properties.isolation.level': 'read_committed',
    ...(isAvro
      ? { format: 'avro', 'avro.timestamp_mapping.legacy': false }
      : { format, [`${format}.timestamp-format.standard`]: 'ISO-8601' }),
  };
  // With no key on the source, Flink would keep every row in its state to order the changes.
  if (feed.isDebezium) columns.push('PRIMARY KEY (id) NOT ENFORCED');
  const catalog = { ...stage.rest.clientProperties, type: 'iceberg', 'catalog-type': 'rest' };
  const inserts = tables.map(
    ({ name: table, status }) => `INSERT INTO lake.db.${table} ${selection(workload, status)};`,
  );
  return [
    `CREATE CATALOG lake WITH (${options(catalog)})`,
    `CREATE TABLE source (${columns.join(', ')}) WITH (${options(source)})`,
    `EXECUTE STATEMENT SET BEGIN ${inserts.join(' ')} END`,
  ].join(';;');
}

function lastCheckpoint(folder: string): string | undefined {
  const serial = (path: string) => Number(/chk-(\d+)/.exec(path)[1]);
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('_metadata'))
    .sort((a, b) => serial(a) - serial(b))
    .map((path) => `file://${dirname(join(folder, path))}`)
    .at(-1);
}

export const flink: Contender = {
  name: 'Flink',
  warmUpSeconds: 24,
  canRun: () => true,
  async command(job) {
    const { path } = job.folder;
    const checkpoint = lastCheckpoint(path);
    const hosts = ['rest.bind-address', 'rest.address', 'jobmanager.bind-host'];
    const settings = {
      ...Object.fromEntries([...hosts, 'taskmanager.bind-host'].map((key) => [key, LOOPBACK])),
      'parallelism.default': PARALLELISM,
      'pipeline.object-reuse': true,
      'table.local-time-zone': 'UTC',
      'table.exec.uid.generation': 'ALWAYS',
      'execution.checkpointing.interval': `${job.intervalMs}ms`,
      'execution.checkpointing.dir': `file://${path}/checkpoints`,
      'execution.checkpointing.externalized-checkpoint-retention': 'RETAIN_ON_CANCELLATION',
      'restart-strategy.type': 'none',
      // A day's keys do not fit a heap.
      ...(job.workload.isDeduplicated && {
        'state.backend.type': 'rocksdb',
        'execution.checkpointing.incremental': true,
        'table.exec.state.ttl': '24h',
      }),
      ...(checkpoint && { 'execution.state-recovery.path': checkpoint }),
    };
    const files = [
      await job.save('flink.properties', asProperties(settings)),
      await job.save('job.sql', script(job)),
    ];
    return javaCommand(
      {
        ...{ libraries, classes: ['FlinkJob'], heapMiB: 1024, isMeasured: true },
        opens: ['java.nio', 'java.util', 'java.lang'],
        systemProperties: {
          'java.io.tmpdir': path,
          'org.slf4j.simpleLogger.defaultLogLevel': 'warn',
        },
      },
      files,
    );
  },
};
