#!/usr/bin/env node
import { exitOnSignals } from './signals.ts';

exitOnSignals();

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

// Not a static import, which would load before any signal is heard.
const { runCli } = await import('./program.ts');
process.exitCode = await runCli(process.argv.slice(2));
