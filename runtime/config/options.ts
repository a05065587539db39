/** What a command was asked to work on. */
import type { Logger } from 'pino';
import type { Resources } from '../../crds/resources.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import type { Progress } from '../model/progress.ts';
import type { Source } from '../model/source.ts';

export interface Subject {
  resources: Resources;
  pipeline: StreamingPipeline;
  /** A folder that stands in for every catalog and sink. */
  warehouse?: string | undefined;
  /** Gives up an inspection. */
  signal?: AbortSignal | undefined;
  progress?: Progress | undefined;
}

export interface SourceOptions extends Subject {
  /** A file, or - for standard input, to read in place of Kafka. */
  input?: string | undefined;
  /** The pipeline's dead letters, or a preview's sample, to read in place of Kafka. */
  letters?: Source;
  untilCaughtUp?: boolean | undefined;
  log: Logger;
}

export function groupOf({ metadata, spec }: StreamingPipeline): string {
  return spec.source.kafka.groupId ?? `frazil.${metadata.namespace}.${metadata.name}`;
}
