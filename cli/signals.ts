/**
 * Ends the process on a signal that no command is listening for. The kernel does that for any process
 * but PID 1, and not before scratch files are removed. This module must load at once.
 */
import { constants } from 'node:os';

const STOP_SIGNALS = ['SIGTERM', 'SIGINT'] as const;
const EXIT_BY_SIGNAL = 128;

export function exitOnSignals(): void {
  for (const signal of STOP_SIGNALS) {
    const exit = (): void => {
      if (process.listenerCount(signal) > 1) return;
      // After the other exit handlers. It shows the parent a death by this signal, as a shell expects.
      process.once('exit', () => {
        process.off(signal, exit);
        process.kill(process.pid, signal);
      });
      process.exit(EXIT_BY_SIGNAL + constants.signals[signal]);
    };
    process.on(signal, exit);
  }
}
