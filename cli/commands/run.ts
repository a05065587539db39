import { type Logger, pino } from 'pino';
import { loadResources } from '../../crds/load.ts';
import { pipelineId } from '../../crds/pipeline-tables.ts';
import { OUTCOMES, type Outcomes } from '../../runtime/ledger/rows.ts';
import { runPipeline } from '../../runtime/pipeline.ts';
import { Monitor } from '../../runtime/telemetry/monitor.ts';
import { type ListenAddress, serveTelemetry } from '../../runtime/telemetry/server.ts';
import { UsageError } from '../errors.ts';
import { type CommonOptions, selectPipelines } from '../options.ts';
import { counted, print } from '../output.ts';

export interface RunCommandOptions extends CommonOptions {
  input?: string;
  untilCaughtUp?: boolean;
  pipeline?: string;
  listen?: ListenAddress;
  logLevel: string;
}

const STOP_SIGNALS = ['SIGTERM', 'SIGINT'] as const;

export async function run(options: RunCommandOptions): Promise<void> {
  if (options.input === '-' && options.file.includes('-')) {
    throw new UsageError('standard input cannot hold both the resources and the records');
  }
  const resources = await loadResources(options.file);
  const [pipeline, ...others] = selectPipelines(resources, options.pipeline);
  if (others.length > 0) {
    const names = [pipeline, ...others].map(pipelineId).join(', ');
    throw new UsageError(`the files hold several pipelines (${names}); choose one with --pipeline`);
  }
  const log = createLog(options.logLevel).child({ pipeline: pipelineId(pipeline) });
  const monitor = new Monitor();
  const server = options.listen && (await serveTelemetry(monitor, options.listen));
  if (server) log.info({ address: server.address() }, 'serving metrics and health');

  const stop = new AbortController();
  // With its handlers gone, a second signal ends the process at once.
  const ignoreSignals = (): void => STOP_SIGNALS.forEach((name) => process.off(name, onSignal));
  const onSignal = (signal: string): void => {
    log.info({ signal }, 'committing what has been read, then stopping');
    ignoreSignals();
    stop.abort();
  };
  for (const name of STOP_SIGNALS) process.on(name, onSignal);
  try {
    await runPipeline({ ...options, resources, pipeline, monitor, log, stop: stop.signal });
  } finally {
    ignoreSignals();
    server?.close().closeAllConnections();
  }
  await print(`${summarise(monitor.totals)}\n`);
}

function createLog(level: string): Logger {
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, formatters, timestamp: pino.stdTimeFunctions.isoTime }, process.stderr);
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
