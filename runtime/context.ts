import type { Logger } from 'pino';
import type { StreamingPipeline } from '../crds/streaming-pipeline.ts';
import type { ChangeReader } from './changes/reader.ts';
import type { Deduplicator } from './duplicates/deduplicator.ts';
import type { Format } from './decode/format.ts';
import type { Folders } from './sinks/files/folders.ts';
import type { Sinks } from './sinks/sinks.ts';
import type { Ledger } from './ledger/ledger.ts';
import type { Retrier } from './retrier.ts';
import type { Source } from './source/source.ts';
import type { Engine } from './sql/engine.ts';
import type { Targets } from './targets/targets.ts';
import type { Monitor } from './monitor.ts';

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
