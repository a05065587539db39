/** For the commands that people run in a pipeline's pod. */
import { formatSize } from '../crds/units.ts';
import type { Progress } from '../runtime/model/progress.ts';
import { watchContainerMemory } from '../runtime/tools/limits.ts';
import { reportError } from './errors.ts';
import { printable } from './output.ts';
import { eraseProgress, withProgress } from './progress.ts';

/** Shows the work's progress, and gives it up sooner than let the container be killed for memory. */
export function runBesideIngestion<T>(work: (progress: Progress) => Promise<T>): Promise<T> {
  watchContainerMemory((limit) => {
    const message = `stopped, since this container is nearly out of its ${formatSize(limit)} of memory and has other work; run the command elsewhere, or raise the limit`;
    eraseProgress();
    process.exit(reportError(new Error(message)));
  });
  return withProgress(printable, work);
}
