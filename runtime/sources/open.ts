import { createHash } from 'node:crypto';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import type { Logger } from 'pino';
import type { Resources } from '../../crds/resources.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { durationMs, sizeBytes } from '../../crds/units.ts';
import type { Source } from '../model/source.ts';
import { kafkaConnection } from '../kafka/settings.ts';

/** How long a group waits for a member to finish its checkpoint; a slower one is fenced instead. */
const MAX_REBALANCE_MS = 120_000;

export interface SourceOptions {
  resources: Resources;
  pipeline: StreamingPipeline;
  /** A file, or - for standard input, to read in place of Kafka. */
  input?: string | undefined;
  /** The pipeline's dead letters, to read in place of Kafka. */
  letters?: Source;
  /** A folder that stands in for every catalog. */
  warehouse?: string | undefined;
  untilCaughtUp?: boolean | undefined;
  /** Reads in a group of its own. */
  groupSuffix?: string;
  log: Logger;
}

export async function openSource(options: SourceOptions): Promise<Source> {
  const { resources, pipeline, input, untilCaughtUp = false, log } = options;
  const { source, checkpoint } = pipeline.spec;
  if (options.letters) return options.letters;
  if (input !== undefined) {
    const { openFileSource } = await import('./file/file-source.ts');
    return openFileSource({ path: input, maxRecordBytes: sizeBytes(source.maxRecordSize) });
  }
  const { openKafkaSource } = await import('./kafka/kafka-source.ts');
  const sessionTimeoutMs = durationMs(source.kafka.sessionTimeout);
  const checkpointMs = Math.min(durationMs(checkpoint.timeout), MAX_REBALANCE_MS);
  return openKafkaSource({
    connection: kafkaConnection(resources, pipeline),
    topics: source.kafka.topics,
    topicPattern: source.kafka.topicPattern,
    groupId: groupId(options),
    sessionTimeoutMs,
    rebalanceTimeoutMs: Math.max(sessionTimeoutMs, checkpointMs),
    discoveryIntervalMs: durationMs(source.kafka.discoveryInterval),
    untilCaughtUp,
    log,
  });
}

export function groupOf({ metadata, spec }: StreamingPipeline): string {
  return spec.source.kafka.groupId ?? `frazil.${metadata.namespace}.${metadata.name}`;
}

/** A trial on a local folder gets a group of its own, or it would take partitions from the real pods. */
function groupId({ pipeline, warehouse, groupSuffix }: SourceOptions): string {
  const group = groupOf(pipeline);
  if (groupSuffix !== undefined) return `${group}.${groupSuffix}`;
  if (warehouse === undefined) return group;
  const place = createHash('sha256').update(`${hostname()}:${resolve(warehouse)}`);
  return `${group}.local-${place.digest('hex').slice(0, 8)}`;
}

/** A file is known by its path, which no topic's name could be. */
export function aliasOf(source: string, topics: string[] | undefined): string {
  return /^[\w.-]+$/.test(source) ? source : (topics?.[0] ?? source);
}
