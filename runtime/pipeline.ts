/** The only file that wires a pipeline's parts together. */
import { ledgerCatalogName, upserts } from '../crds/pipeline-tables.ts';
import { formatProblem, SpecError } from '../crds/problems.ts';
import type { Reload } from '../crds/reload.ts';
import type { PipelineSpec } from '../crds/streaming-pipeline.ts';
import { CheckpointBuffer } from './buffer/checkpoint-buffer.ts';
import { EarlyAlterations } from './buffer/early-alterations.ts';
import { Planner } from './buffer/planner.ts';
import { SourceTables } from './buffer/source-tables.ts';
import { FIRST_RESTORED_BYTES } from './buffer/unavailable-values.ts';
import { WriteAhead } from './buffer/write-ahead.ts';
import { runWhileDiskFills } from './commit/full-disk.ts';
import { Ingestion } from './commit/ingestion.ts';
import { Ledger, newCheckpointId } from './commit/ledger.ts';
import { OffsetIndex } from './commit/offset-index.ts';
import { openLedgerTable } from './commit/open-ledger.ts';
import { Ownership } from './commit/ownership.ts';
import { applyReplay, pinStart, type PlacementParts } from './commit/placement.ts';
import { progressOf } from './commit/recovery.ts';
import { stopAtDamage } from './commit/stop-at-damage.ts';
import { ingestUntilStopped } from './commit/stop-policy.ts';
import { watermarkAfter } from './commit/watermark.ts';
import { Catalogs } from './config/catalogs.ts';
import { Folders } from './config/folders.ts';
import { tuneGarbageCollector } from './config/garbage-collector.ts';
import type { SourceOptions } from './config/options.ts';
import type { Format } from './formats/format.ts';
import { openFormat } from './formats/open.ts';
import type { Monitor } from './health/monitor.ts';
import { Retrier } from './health/retrier.ts';
import { isRetryable } from './model/errors.ts';
import type { SinkTraits } from './model/rows.ts';
import type { Source } from './model/source.ts';
import { openSinks, traitsOf } from './sinks/registry.ts';
import type { Sink, SinkOptions } from './sinks/sink.ts';
import { aliasOf, openSource } from './sources/open.ts';
import { SpoolLimit } from './spool/disk.ts';
import { SpareFiles } from './spool/spare-files.ts';
import { checkSql, placeNotes } from './transform/check.ts';
import { Deduplicator } from './transform/deduplication/deduplicator.ts';
import { followEdits } from './transform/follow-edits.ts';
import { Probe } from './transform/probe/probe.ts';
import { ReferenceData } from './transform/reference-data.ts';
import { openPipelineEngine } from './transform/sql/plan.ts';
import { ProgramError } from './transform/sql/terms.ts';

export interface RunOptions extends SourceOptions {
  /** Asks the pipeline to commit what it has read, and return. */
  stop: AbortSignal;
  monitor: Monitor;
  /** Gives edited word lists and lookup tables. */
  reload?: Reload | undefined;
  /** In place of the registry's, for a preview. */
  openSinks?: ((options: SinkOptions) => Promise<Sink[]>) | undefined;
}

interface Opened extends SinkOptions {
  spec: PipelineSpec;
  traits: SinkTraits[];
  source: Source;
  format: Format;
  sinks: Sink[];
  probe: Probe;
  retrier: Retrier;
  monitor: Monitor;
  spoolLimit: SpoolLimit;
}

type Started = Opened & PlacementParts & { planner: Planner; duplicates: Deduplicator | undefined };

/** @throws SpecError, PipelineError or IcebergError */
export async function runPipeline(options: RunOptions): Promise<void> {
  // A run that is meant to end has someone waiting for it, who should hear of a wrong address.
  const hurried = options.input !== undefined || options.untilCaughtUp === true;
  const parts = { ...options, hurried, spoolLimit: new SpoolLimit(options.pipeline) };
  const data = new ReferenceData();
  await runWhileDiskFills(parts, () => runOnce(parts, data));
}

async function runOnce(
  options: RunOptions & { hurried: boolean; spoolLimit: SpoolLimit },
  data: ReferenceData,
): Promise<void> {
  const { resources, pipeline, stop, monitor, log } = options;
  const { spec } = pipeline;
  const retrier = new Retrier(stop, monitor, log);
  const patience = { hurried: options.hurried };
  const owned: { close?(): unknown }[] = [];
  const own = <T extends (typeof owned)[number]>(part: T): T => (owned.push(part), part);
  try {
    const traits = traitsOf(spec);
    const engine = own(await openPipelineEngine(data));
    const { errors } = await checkSql(engine, options, traits, data);
    if (errors.length > 0) throw new SpecError(errors);
    own(followEdits(data, options));

    const catalogs = own(new Catalogs(resources, options.warehouse));
    const folders = own(new Folders(catalogs, options));
    const format = await openFormat(options);
    own(format.encoding);
    const open = options.openSinks ?? openSinks;
    const sinks = (await open({ ...options, catalogs, folders, engine })).map(own);
    const source = own(
      await retrier.run('connecting to the source', () => openSource(options), patience),
    );
    const opened = {
      ...options,
      spec,
      traits,
      catalogs,
      folders,
      source,
      format,
      sinks,
      engine,
      probe: own(new Probe(spec, data, engine.directory)),
      retrier,
    };
    const started = await retrier.run('starting', () => start(opened), patience);
    const indexPath = spec.checkpoint.offsetIndexPath;
    const index =
      indexPath === undefined
        ? undefined
        : own(new OffsetIndex(started, folders.rootOf(indexPath, '_offset-index')));
    await ingestUntilStopped(source, (part) =>
      ingestionOf({ ...started, source: part }, index, !patience.hurried)
        .run()
        .catch((error: unknown) => stopAtDamage(started, error)),
    );
  } catch (error) {
    if (error instanceof ProgramError) throw new SpecError(placeNotes(options, error.notes));
    // Asked to stop while waiting for a server, with nothing read: that is no failure.
    if (!stop.aborted || !isRetryable(error)) throw error;
  } finally {
    for (const part of owned.reverse()) await part.close?.();
  }
}

async function start(opened: Opened): Promise<Started> {
  const { resources, pipeline, spec, sinks, engine, format, input, letters, log } = opened;
  for (const sink of sinks) await sink.connect();
  const catalog = await opened.catalogs.open(
    pipeline.metadata.namespace,
    ledgerCatalogName(resources, pipeline),
  );
  const ledger = new Ledger(
    catalog,
    await openLedgerTable(catalog, pipeline, progressOf(sinks)),
    engine,
  );
  const planner = new Planner({ ...opened, ledger });
  // With a registry, an envelope or tables that follow the records, there is nothing to plan by yet.
  const first = format.encoding.shape && !planner.isPerSink ? await planner.planAll() : undefined;
  for (const warning of placeNotes(opened, first?.plan.program.warnings ?? []))
    log.warn(formatProblem(warning));

  const { deduplicate } = spec.transform;
  const duplicates = deduplicate && new Deduplicator({ ledger, engine }, spec, deduplicate);
  const startFrom = input === undefined && !letters ? spec.source.kafka.startFrom : 'earliest';
  const started = { ...opened, ledger, planner, duplicates, startFrom };
  if (!letters) await applyReplay(started);
  await pinStart(started);
  return started;
}

function ingestionOf(
  started: Started,
  index: OffsetIndex | undefined,
  isEndless: boolean,
): Ingestion {
  const { pipeline, spec, format, duplicates, planner } = started;
  const writeAhead = WriteAhead.isNeeded(started) ? new WriteAhead(started) : undefined;
  const allocatesPerRow = planner.isPerSink || writeAhead !== undefined || upserts(pipeline);
  const onBusy = allocatesPerRow ? tuneGarbageCollector() : undefined;
  const topicAlias = (topic: string): string => aliasOf(topic, spec.source.kafka.topics);
  const bufferParts = {
    ...started,
    writeAhead,
    topicAlias,
    tried: new WeakMap(),
    altered: new Set<string>(),
    sourceTables: new SourceTables(started),
    earlyAlterations: new EarlyAlterations(started),
    restoredSize: { bytes: FIRST_RESTORED_BYTES },
    spares: new SpareFiles(started.engine.directory),
  };
  let last: CheckpointBuffer | undefined;
  const followers = [format, duplicates, index].filter((each) => each !== undefined);
  return new Ingestion({
    ...{ ...started, writeAhead, isEndless, onBusy },
    ownership: new Ownership({ ...started, index, followers }),
    openBuffer: async () =>
      (last = await CheckpointBuffer.open(newCheckpointId(), bufferParts, last?.discarded)),
    watermarkAfter: (moves) => watermarkAfter(started, moves),
  });
}
