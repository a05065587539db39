/** Connects a pipeline to its source, ledger and targets, and runs it. */
import { ledgerCatalogName } from '../crds/pipeline-tables.ts';
import { formatProblem, SpecError } from '../crds/problems.ts';
import { Planner } from './checkpoint/planner.ts';
import { Catalogs } from './config/catalogs.ts';
import { openSource, type SourceOptions } from './config/source.ts';
import type { Context } from './context.ts';
import { Ingestion } from './ingestion.ts';
import { Ledger } from './ledger/ledger.ts';
import { openLedgerTable } from './ledger/open.ts';
import { applyReplay, pinLatest } from './ledger/placement.ts';
import { isTransient, Retrier } from './retrier.ts';
import type { Source } from './source/source.ts';
import type { Engine } from './sql/engine.ts';
import { openPipelineEngine } from './sql/plan.ts';
import { ProgramError } from './sql/terms.ts';
import { Targets } from './targets/targets.ts';
import type { Monitor } from './monitor.ts';
import { checkSql, placeNotes } from './validate.ts';

export interface RunOptions extends SourceOptions {
  /** Asks the pipeline to commit what it has read, and return. */
  stop: AbortSignal;
  monitor: Monitor;
}

/** @throws SpecError, PipelineError or IcebergError */
export async function runPipeline(options: RunOptions): Promise<void> {
  const { resources, pipeline, stop, monitor, log } = options;
  const retrier = new Retrier(stop, monitor, log);
  // A run that is meant to end has someone waiting for it, who should hear of a wrong address.
  const patience = { hurried: options.input !== undefined || options.untilCaughtUp === true };
  const catalogs = new Catalogs(resources, options.warehouse);
  const engine = await openPipelineEngine();
  let source: Source | undefined;
  try {
    const { errors } = await checkSql(engine, resources, pipeline);
    if (errors.length > 0) throw new SpecError(errors);
    const opened = await retrier.run(
      'connecting to the source',
      () => openSource(options),
      patience,
    );
    source = opened;
    const parts = { source: opened, catalogs, engine, retrier };
    const ingestion = await retrier.run('starting', () => start(options, parts), patience);
    await ingestion.run();
  } catch (error) {
    if (error instanceof ProgramError)
      throw new SpecError(placeNotes(resources, pipeline, error.notes));
    // Asked to stop while waiting for a server, with nothing read: that is no failure.
    if (!stop.aborted || !isTransient(error)) throw error;
  } finally {
    await source?.close();
    await catalogs.close();
    await engine.close();
  }
}

async function start(
  { resources, pipeline, input, monitor, log }: RunOptions,
  { catalogs, ...parts }: { source: Source; catalogs: Catalogs; engine: Engine; retrier: Retrier },
): Promise<Ingestion> {
  const targets = await Targets.open(catalogs, resources, pipeline);
  const planner = new Planner({ engine: parts.engine, pipeline, targets });
  const { warnings } = (await planner.current()).program;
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
  const context: Context = {
    ...{ ...parts, pipeline, ledger, targets, monitor, log },
    topicAlias: input === undefined ? undefined : topics?.[0],
    startFrom: input === undefined ? startFrom : 'earliest',
  };
  await applyReplay(context);
  await pinLatest(context);
  return new Ingestion(context, planner);
}
