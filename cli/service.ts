/** What the commands that run for long have in common: logs, probes and signals. */
import { type Logger, pino } from 'pino';
import type { Board } from '../operator/page/board.ts';
import { type ListenAddress, type Observable, type Reports, serveTelemetry } from './telemetry.ts';

export interface ServiceOptions {
  listen?: ListenAddress;
  /** The status page's port. */
  ui?: number;
  logLevel: string;
}

interface Service extends Omit<ServiceOptions, 'logLevel'> {
  subject: Observable;
  reports?: Reports;
  board?: Board | undefined;
  log: Logger;
}

const STOP_SIGNALS = ['SIGTERM', 'SIGINT'] as const;

export function createLog({ logLevel: level }: ServiceOptions): Logger {
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, formatters, timestamp: pino.stdTimeFunctions.isoTime }, process.stderr);
}

/** Serves the subject's health while the work lasts. The first signal asks the work to stop. */
export async function runService(
  { listen, ui, subject, reports = {}, board, log }: Service,
  work: (stop: AbortSignal) => Promise<void>,
): Promise<void> {
  const server = listen && (await serveTelemetry(subject, reports, listen));
  if (server) log.info({ address: server.address() }, 'serving metrics and health');
  const page =
    ui === undefined || !board
      ? undefined
      : await (await import('../operator/page/server.ts')).servePage(board, ui, log);

  const stop = new AbortController();
  // With its handlers gone, a second signal ends the process at once.
  const ignoreSignals = (): void => STOP_SIGNALS.forEach((name) => process.off(name, onSignal));
  const onSignal = (signal: string): void => {
    log.info({ signal }, 'finishing the work in hand, then stopping');
    ignoreSignals();
    stop.abort();
  };
  for (const name of STOP_SIGNALS) process.on(name, onSignal);
  try {
    await work(stop.signal);
  } finally {
    ignoreSignals();
    await board?.linger?.();
    for (const each of [server, page]) each?.close().closeAllConnections();
  }
}
