/** Connects a pipeline to its source, ledger and targets, and runs it. */
import { isShapedByRecords } from '../crds/iceberg-sink.ts';
import { ledgerCatalogName, pipelineId } from '../crds/pipeline-tables.ts';
import { formatProblem, SpecError } from '../crds/problems.ts';
import type { Reload } from '../crds/reload.ts';
import { readsChanges } from '../crds/streaming-pipeline.ts';
import { ChangeReader } from './formats/format.ts';
import { Planner } from './buffer/planner.ts';
import { Catalogs } from './config/catalogs.ts';
import { openFormat } from './formats/open.ts';
import { aliasOf, openSource, type SourceOptions } from './sources/open.ts';
import type { Context } from './context.ts';
import { Deduplicator } from './transform/deduplication/deduplicator.ts';
import { Ingestion } from './commit/ingestion.ts';
import { Ledger } from './commit/ledger.ts';
import { OffsetIndex } from './commit/offset-index.ts';
import { openLedgerTable } from './commit/open-ledger.ts';
import { applyReplay, pinStart } from './commit/placement.ts';
import { originalTopic } from './sources/dead-letters/pending.ts';
import { isTransient, Retrier } from './health/retrier.ts';
import { Folders } from './config/folders.ts';
import { Sinks } from './sinks/registry.ts';
import { openPipelineEngine } from './transform/sql/plan.ts';
import { ProgramError } from './transform/sql/terms.ts';
import { ingestUntilStopped } from './commit/stop-policy.ts';
import { Targets } from './sinks/iceberg/targets.ts';
import type { Monitor } from './health/monitor.ts';
import { checkSql, placeNotes } from './transform/check.ts';
import { WordLists } from './transform/word-lists/word-lists.ts';

export interface RunOptions extends SourceOptions {
  /** Asks the pipeline to commit what it has read, and return. */
  stop: AbortSignal;
  monitor: Monitor;
  /** Gives edited word lists. */
  reload?: Reload | undefined;
}

type Connected = Pick<Context, 'source' | 'format' | 'sinks' | 'folders' | 'engine' | 'retrier'> & {
  catalogs: Catalogs;
};

/** @throws SpecError, PipelineError or IcebergError */
export async function runPipeline(options: RunOptions): Promise<void> {
  const { resources, pipeline, stop, monitor, log } = options;
  const retrier = new Retrier(stop, monitor, log);
  // A run that is meant to end has someone waiting for it, who should hear of a wrong address.
  const patience = { hurried: options.input !== undefined || options.untilCaughtUp === true };
  const opened: { close?(): unknown }[] = [];
  const own = <T extends (typeof opened)[number]>(part: T): T => (opened.push(part), part);
  try {
    const wordLists = new WordLists();
    const engine = own(await openPipelineEngine(wordLists));
    const { errors } = await checkSql(engine, resources, pipeline);
    if (errors.length > 0) throw new SpecError(errors);
    wordLists.load(resources, pipeline);
    own(followEdits(wordLists, options));

    const catalogs = own(new Catalogs(resources, options.warehouse));
    const folders = own(new Folders(catalogs, options));
    const format = own(await openFormat(options));
    const sinks = own(await Sinks.open(options, folders));
    const source = own(
      await retrier.run('connecting to the source', () => openSource(options), patience),
    );
    const parts = { source, format, sinks, folders, catalogs, engine, retrier };
    const { context, planner } = await retrier.run(
      'starting',
      () => start(options, parts),
      patience,
    );
    const indexPath = pipeline.spec.checkpoint.offsetIndexPath;
    const index =
      indexPath === undefined
        ? undefined
        : own(new OffsetIndex(context, folders.rootOf(indexPath, '_offset-index')));
    const settings = { index, isEndless: !patience.hurried };
    await ingestUntilStopped(source, (part) =>
      new Ingestion({ ...context, source: part }, planner, settings).run(),
    );
  } catch (error) {
    if (error instanceof ProgramError)
      throw new SpecError(placeNotes(resources, pipeline, error.notes));
    // Asked to stop while waiting for a server, with nothing read: that is no failure.
    if (!stop.aborted || !isTransient(error)) throw error;
  } finally {
    for (const part of opened.reverse()) await part.close?.();
  }
}

function followEdits(
  wordLists: WordLists,
  { pipeline, reload, log }: RunOptions,
): { close(): void } {
  const closing = new AbortController();
  if (reload && pipeline.spec.wordLists.length > 0) {
    void wordLists.follow(pipelineId(pipeline), { reload, log, signal: closing.signal });
  }
  return { close: () => closing.abort() };
}

async function start(
  { resources, pipeline, input, letters, monitor, log }: RunOptions,
  { catalogs, ...parts }: Connected,
): Promise<{ context: Context; planner: Planner }> {
  const targets = await Targets.open(catalogs, resources, pipeline);
  await parts.sinks.connect();
  const planner = new Planner({ ...parts, pipeline, targets, log });
  // With a registry or tables that follow the records, there is nothing to plan by until a record has come.
  const canPlan =
    parts.format.shape && !pipeline.spec.sinks.some(({ iceberg }) => isShapedByRecords(iceberg));
  const warnings = canPlan ? (await planner.current()).program.warnings : [];
  for (const warning of placeNotes(resources, pipeline, warnings)) log.warn(formatProblem(warning));

  const catalog = await catalogs.open(
    pipeline.metadata.namespace,
    ledgerCatalogName(resources, pipeline),
  );
  const ledger = new Ledger(
    catalog,
    await openLedgerTable(catalog, pipeline, targets.all),
    parts.engine,
  );
  const { topics, startFrom } = pipeline.spec.source.kafka;
  const { deduplicate } = pipeline.spec.transform;
  const context: Context = {
    ...{ ...parts, pipeline, ledger, targets, monitor, log },
    changes: readsChanges(pipeline.spec)
      ? new ChangeReader({ pipeline, ledger, targets })
      : undefined,
    duplicates:
      deduplicate && new Deduplicator({ ledger, engine: parts.engine }, pipeline.spec, deduplicate),
    topicAlias: (topic) => aliasOf(originalTopic(topic), topics),
    startFrom: input === undefined && !letters ? startFrom : 'earliest',
  };
  if (!letters) await applyReplay(context);
  await pinStart(context);
  return { context, planner };
}
