/** Flink SQL with Iceberg's sink, in one JVM. */
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { javaClassesOf, PROTOBUF_VERSION } from '../../lab/protoc.ts';
import { javaCommand, type Libraries } from '../../lab/support/java.ts';
import { LOOPBACK } from '../../lab/support/ports.ts';
import type { Feed } from './feeds.ts';
import { scriptOf } from './flink-sql.ts';
import { asProperties, type Contender, heapMiBOf, PARALLELISM, PAUSE_MS, prefixed } from './job.ts';

const MODULES = [
  ...['clients', 'streaming-java', 'json', 'avro', 'connector-base', 'connector-files'],
  ...['table-api-java-bridge', 'table-planner-loader', 'table-runtime', 'statebackend-rocksdb'],
];
const LIBRARIES = {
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

const TIMEOUTS = ['heartbeat.timeout', 'pekko.ask.timeout', 'execution.checkpointing.timeout'];

/** Formats that need more. The one for Confluent's Avro has an Avro of its own in it. */
function librariesOf({ format, debezium }: Feed): Libraries {
  const { artifacts } = LIBRARIES;
  if (format === 'protobuf') {
    const runtime = `com.google.protobuf:protobuf-java:${PROTOBUF_VERSION}`;
    const more = ['org.apache.flink:flink-protobuf:2.2.0', runtime];
    return { name: 'flink-protobuf', artifacts: [...artifacts, ...more] };
  }
  if (format !== 'avro' || !debezium) return LIBRARIES;
  const others = artifacts.filter((artifact) => !artifact.includes(':flink-avro:'));
  const confluent = 'org.apache.flink:flink-sql-avro-confluent-registry:2.3.0';
  return {
    name: 'flink-confluent',
    artifacts: [...others, confluent],
    exclusions: { [confluent]: ['*:*'] },
  };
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
  tablePrefix: 'flink_',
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
      // Or it would take all the checkpoints that it missed while suspended, one on another.
      'execution.checkpointing.min-pause': `${Math.min(2000, job.intervalMs - 1000)}ms`,
      'execution.checkpointing.dir': `file://${path}/checkpoints`,
      'execution.checkpointing.externalized-checkpoint-retention': 'RETAIN_ON_CANCELLATION',
      'restart-strategy.type': 'none',
      ...Object.fromEntries(TIMEOUTS.map((key) => [key, `${PAUSE_MS}ms`])),
      // A day's keys do not fit a heap.
      ...(job.workload.isDeduplicated && {
        'state.backend.type': 'rocksdb',
        'execution.checkpointing.incremental': true,
        'table.exec.state.ttl': '24h',
      }),
      ...(job.workload.isDynamic && prefixed('lake.', job.stage.rest.clientProperties)),
      ...(checkpoint && { 'execution.state-recovery.path': checkpoint }),
    };
    const files = [
      await job.save('flink.properties', asProperties(settings)),
      await job.save('job.sql', scriptOf(job).join(';;')),
    ];
    const { feed, routes, isDynamic } = job.workload;
    const dynamic = isDynamic
      ? ['selected', routes.column, job.tables[0].name, job.tablePrefix]
      : [];
    const libraries = librariesOf(feed);
    return javaCommand(
      {
        ...{ libraries, classes: ['FlinkJob'], heapMiB: heapMiBOf(job), isMeasured: true },
        classPath: feed.format === 'protobuf' ? [await javaClassesOf(feed.schema)] : [],
        opens: ['java.nio', 'java.util', 'java.lang'],
        systemProperties: {
          'java.io.tmpdir': path,
          'org.slf4j.simpleLogger.defaultLogLevel': 'warn',
        },
      },
      [...files, ...dynamic],
    );
  },
};
