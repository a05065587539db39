import { CommanderError } from 'commander';
import { SpecError } from '../crds/problems.ts';
import { messageOf } from '../iceberg/errors.ts';
import { PipelineError } from '../runtime/model/errors.ts';
import { SqlError } from '../runtime/transform/sql/syntax-tree.ts';
import { printable } from './output.ts';

export const EXIT = { done: 0, failed: 1, badUsage: 2 } as const;

export class UsageError extends Error {
  override readonly name = 'UsageError';
}

/** Prints an error, and returns the exit code for it. */
export function reportError(error: unknown): number {
  // Commander has printed its own message, or the help that was asked for.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.badUsage;
  const text = error instanceof SpecError ? error.message : `frazil: ${messageOf(error)}`;
  process.stderr.write(`${text.split('\n').map(printable).join('\n')}\n`);
  const isUsersFault =
    [SpecError, UsageError, SqlError].some((kind) => error instanceof kind) ||
    (error instanceof PipelineError && error.reason === 'InvalidSpec');
  return isUsersFault ? EXIT.badUsage : EXIT.failed;
}
