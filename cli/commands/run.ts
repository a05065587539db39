import { writeFile } from 'node:fs/promises';
import { loadResources } from '../../crds/load.ts';
import { pipelineId } from '../../crds/pipeline-tables.ts';
import { reloader } from '../../crds/reload.ts';
import { failureReportOf } from '../../runtime/failure-report.ts';
import { OUTCOMES, type Outcomes } from '../../runtime/ledger/rows.ts';
import { Monitor } from '../../runtime/monitor.ts';
import { runPipeline } from '../../runtime/pipeline.ts';
import { UsageError } from '../errors.ts';
import { type CommonOptions, selectPipelines } from '../options.ts';
import { counted, print } from '../output.ts';
import { createLog, runService, type ServiceOptions } from '../service.ts';

export interface RunCommandOptions extends CommonOptions, ServiceOptions {
  input?: string;
  configMaps?: string;
  untilCaughtUp?: boolean;
  pipeline?: string;
  terminationLog?: string;
}

export async function run(options: RunCommandOptions): Promise<void> {
  try {
    await print(`${summarise(await ingest(options))}\n`);
  } catch (error) {
    const { terminationLog: path } = options;
    // The error is printed too, so failing to note it here must not hide it.
    if (path !== undefined)
      await writeFile(path, JSON.stringify(failureReportOf(error))).catch(() => undefined);
    throw error;
  }
}

async function ingest(options: RunCommandOptions): Promise<Outcomes> {
  if (options.input === '-' && options.file.includes('-')) {
    throw new UsageError('standard input cannot hold both the resources and the records');
  }
  const resources = await loadResources(options.file, options);
  const [pipeline, ...others] = selectPipelines(resources, options.pipeline);
  if (others.length > 0) {
    const names = [pipeline, ...others].map(pipelineId).join(', ');
    throw new UsageError(`the files hold several pipelines (${names}); choose one with --pipeline`);
  }
  const log = createLog(options).child({ pipeline: pipelineId(pipeline) });
  const monitor = new Monitor();
  const reload = await reloader(options.file, options);
  await runService({ listen: options.listen, subject: monitor, log }, (stop) =>
    runPipeline({ ...options, resources, pipeline, monitor, log, stop, reload }),
  );
  return monitor.totals;
}

function summarise(totals: Outcomes): string {
  const occurred = OUTCOMES.filter((outcome) => totals[outcome] > 0);
  if (occurred.length === 0) return 'Nothing new to commit.';
  const offsets = occurred.reduce((sum, outcome) => sum + totals[outcome], 0);
  const parts = occurred.map(
    (outcome) => `${totals[outcome].toLocaleString('en-US')} ${outcome.replace('_', '-')}`,
  );
  const hint = totals.dead_lettered > 0 ? ' frazil audit says why.' : '';
  return `Committed ${counted(offsets, 'offset')}: ${parts.join(', ')}.${hint}`;
}
