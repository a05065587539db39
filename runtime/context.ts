import type { Logger } from 'pino';
import type { StreamingPipeline } from '../crds/streaming-pipeline.ts';
import type { ChangeReader } from './formats/format.ts';
import type { Deduplicator } from './transform/deduplication/deduplicator.ts';
import type { Format } from './formats/encoding.ts';
import type { Folders } from './config/folders.ts';
import type { Sinks } from './sinks/registry.ts';
import type { Ledger } from './commit/ledger.ts';
import type { Retrier } from './health/retrier.ts';
import type { Source } from './model/source.ts';
import type { Engine } from './transform/engine/engine.ts';
import type { Targets } from './sinks/iceberg/targets.ts';
import type { Monitor } from './health/monitor.ts';

/** All that a running pipeline is connected to. */
export interface Context {
  pipeline: StreamingPipeline;
  source: Source;
  /** What `_topic` gives: a file or a dead letter stands in for a topic. */
  topicAlias: (topic: string) => string;
  /** Where a partition with no position begins: 'earliest', 'latest' or a time. */
  startFrom: string;
  ledger: Ledger;
  targets: Targets;
  sinks: Sinks;
  folders: Folders;
  format: Format;
  /** Set where records are sorted by table before they are decoded. */
  changes: ChangeReader | undefined;
  duplicates: Deduplicator | undefined;
  engine: Engine;
  retrier: Retrier;
  monitor: Monitor;
  log: Logger;
}
