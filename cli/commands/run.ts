import { writeFile } from 'node:fs/promises';
import { loadResources } from '../../crds/load.ts';
import { pipelineId } from '../../crds/pipeline-tables.ts';
import { reloader } from '../../crds/reload.ts';
import { failureReportOf } from '../../runtime/health/failure-report.ts';
import { Monitor } from '../../runtime/health/monitor.ts';
import { Observer } from '../../runtime/tools/observer.ts';
import { runPipeline } from '../../runtime/pipeline.ts';
import { checkStandardInput, type CommonOptions, selectPipeline } from '../options.ts';
import { print } from '../output.ts';
import { createLog, runService, type ServiceOptions } from '../service.ts';
import { describeNotices, summarise } from '../summary.ts';

const TICK_MS = 1000;

export interface RunCommandOptions extends CommonOptions, ServiceOptions {
  input?: string;
  configMaps?: string;
  untilCaughtUp?: boolean;
  pipeline?: string;
  terminationLog?: string;
}

export async function run(options: RunCommandOptions): Promise<void> {
  try {
    const monitor = await ingest(options);
    await print(`${[summarise(monitor.totals), ...describeNotices(monitor)].join('\n')}\n`);
  } catch (error) {
    const { terminationLog: path } = options;
    // The error is printed too, so failing to note it here must not hide it.
    if (path !== undefined)
      await writeFile(path, JSON.stringify(failureReportOf(error))).catch(() => undefined);
    throw error;
  }
}

async function ingest(options: RunCommandOptions): Promise<Monitor> {
  checkStandardInput(options);
  const resources = await loadResources(options.file, options);
  const pipeline = selectPipeline(resources, options.pipeline);
  const log = createLog(options).child({ pipeline: pipelineId(pipeline) });
  const monitor = new Monitor();
  const reload = await reloader(options.file, options);
  const observer = new Observer({ resources, pipeline, warehouse: options.warehouse }, monitor);
  const reports = {
    '/status': () => monitor.report(),
    '/activity': () => observer.report({ surveys: false }),
    '/survey': () => observer.report(),
  };
  const board =
    options.ui === undefined
      ? undefined
      : new (await import('../../operator/page/process-board.ts')).ProcessBoard({
          ...{ pipeline, monitor, observer, flags: flagsOf(options) },
        });
  const timer = setInterval(() => {
    observer.samples.takeIfDue();
    board?.tick();
  }, TICK_MS).unref();
  await runService({ ...options, subject: monitor, reports, board, log }, (stop) =>
    runPipeline({ ...options, resources, pipeline, monitor, log, stop, reload }).catch(
      (error: unknown) => {
        board?.fail(failureReportOf(error));
        throw error;
      },
    ),
  ).finally(() => {
    clearInterval(timer);
    observer.close();
  });
  return monitor;
}

/** Those with which another command finds the same pipeline. */
function flagsOf({ file, secrets, warehouse, pipeline }: RunCommandOptions): string[] {
  const named = Object.entries({ secrets, warehouse, pipeline });
  return [
    ...file.flatMap((path) => ['-f', path]),
    ...named.flatMap(([name, value]) => (value === undefined ? [] : [`--${name}`, value])),
  ];
}
