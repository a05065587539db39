/** A standalone Kafka Connect worker with Apache Iceberg's sink. */
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { javaCommand } from '../../lab/support/java.ts';
import { freePort, LOOPBACK } from '../../lab/support/ports.ts';
import {
  asProperties,
  type Contender,
  heapMiBOf,
  type Job,
  PARALLELISM,
  PAUSE_MS,
  prefixed,
} from './job.ts';

const libraries = {
  name: 'connect',
  artifacts: [
    'org.apache.kafka:connect-runtime:4.1.2',
    'org.apache.kafka:connect-json:4.1.2',
    ...['kafka-connect', 'parquet', 'orc', 'aws', 'aws-bundle'].map(
      (module) => `org.apache.iceberg:iceberg-${module}:1.12.0`,
    ),
    'org.apache.hadoop:hadoop-client-api:3.5.0',
    'org.apache.hadoop:hadoop-client-runtime:3.5.0',
    'org.slf4j:slf4j-simple:1.7.36',
  ],
};
const CONNECTOR = 'org.apache.iceberg.connect.IcebergSinkConnector';
const AVRO_CONVERTER = 'ConnectWorker$AvroConverter';

function sessionOf({ sessionMs }: Job) {
  return {
    'session.timeout.ms': sessionMs,
    'heartbeat.interval.ms': 1000,
    'max.poll.interval.ms': Math.max(sessionMs, 300_000),
  };
}

function workerSettings(job: Job, port: number) {
  const {
    stage,
    workload: { feed },
    folder,
  } = job;
  return {
    'bootstrap.servers': stage.broker,
    listeners: `http://${LOOPBACK}:${port}`,
    'rest.advertised.host.name': LOOPBACK,
    'offset.storage.file.filename': join(folder.path, 'offsets'),
    'plugin.discovery': 'service_load',
    'key.converter': 'org.apache.kafka.connect.storage.StringConverter',
    'value.converter': feed.schema ? AVRO_CONVERTER : 'org.apache.kafka.connect.json.JsonConverter',
    'value.converter.schemas.enable': false,
    'value.converter.schema': feed.schema,
    ...prefixed('consumer.', {
      ...sessionOf(job),
      'isolation.level': 'read_committed',
      'max.poll.records': 5000,
    }),
  };
}

function tableSettings({ workload: { routes, isDynamic }, tables }: Job) {
  if (isDynamic)
    return prefixed('iceberg.tables.', { 'dynamic-enabled': true, 'route-field': 'target' });
  const patterns = tables.map(({ name, value }) => [`db.${name}.route-regex`, value]);
  return {
    'iceberg.tables': tables.map(({ name }) => `db.${name}`).join(),
    ...(routes && {
      'iceberg.tables.route-field': routes.column,
      ...prefixed('iceberg.table.', Object.fromEntries(patterns)),
    }),
  };
}

function connectorSettings(job: Job) {
  const { stage, topic, intervalMs, name } = job;
  return {
    ...{ name, 'connector.class': CONNECTOR, 'tasks.max': PARALLELISM, topics: topic },
    ...tableSettings(job),
    'iceberg.control.topic': `${name}-control`,
    'iceberg.control.commit.interval-ms': intervalMs,
    ...prefixed('iceberg.kafka.', {
      'bootstrap.servers': stage.broker,
      ...sessionOf(job),
      'transaction.timeout.ms': Math.max(job.sessionMs, 60_000),
      'delivery.timeout.ms': PAUSE_MS,
    }),
    ...prefixed('iceberg.catalog.', stage.rest.clientProperties),
  };
}

export const connect: Contender = {
  name: 'Kafka Connect',
  warmUpSeconds: 24,
  // It takes a table's whole name from the record.
  tablePrefix: '',
  // It has no transform or converter that does these.
  canRun: ({ isUpsert, isDeduplicated, words, feed }) =>
    !isUpsert && !isDeduplicated && !words && feed.format !== 'protobuf',
  async command(job) {
    const { path } = job.folder;
    // With these the worker need not scan its class path, which would slow its start.
    const services = 'plugins/META-INF/services';
    await mkdir(join(path, services), { recursive: true });
    await job.save(`${services}/org.apache.kafka.connect.sink.SinkConnector`, CONNECTOR);
    await job.save(`${services}/org.apache.kafka.connect.storage.Converter`, AVRO_CONVERTER);
    await job.stage.fill(`${job.name}-control`, [], 1);
    const files = [
      await job.save('worker.properties', asProperties(workerSettings(job, await freePort()))),
      await job.save('connector.properties', asProperties(connectorSettings(job))),
    ];
    return javaCommand(
      {
        ...{ libraries, classes: ['ConnectWorker'], heapMiB: heapMiBOf(job), isMeasured: true },
        classPath: [join(path, 'plugins')],
        systemProperties: {
          'java.io.tmpdir': path,
          'org.slf4j.simpleLogger.defaultLogLevel': 'warn',
        },
      },
      files,
    );
  },
};
