import { PipelineError } from '../../model/errors.ts';
import { inspect } from '../inspection.ts';
import { type RunOptions, runPipeline } from '../../pipeline.ts';
import { openLetters } from '../../sources/dead-letters/letter-source.ts';

/** Takes each pending dead letter through the pipeline once more. Its pods may run meanwhile. */
export async function replayLetters(
  options: RunOptions,
  { mayOverwrite = false } = {},
): Promise<void> {
  const { sinks } = options.pipeline.spec;
  const unguarded = sinks.find(
    ({ iceberg }) => iceberg?.mode === 'upsert' && iceberg.versionColumn === undefined,
  );
  if (unguarded && !mayOverwrite) {
    const message = `the sink ${unguarded.name} upserts with no versionColumn, so a dead letter could replace a newer row; --overwrite allows that`;
    throw new PipelineError('InvalidSpec', message);
  }
  await inspect(options, async (inspection) => {
    if (inspection.deadLetters === undefined) return;
    const letters = await openLetters(inspection);
    await runPipeline({ ...options, letters, untilCaughtUp: true });
  });
}
