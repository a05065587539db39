import { deletedKeysAge } from '../../../crds/maintenance.ts';
import { deletedKeysTable, upserts } from '../../../crds/pipeline-tables.ts';
import { durationMs } from '../../../crds/units.ts';
import { findTable } from '../../../iceberg/catalog/ensure.ts';
import { MAIN_BRANCH } from '../../../iceberg/spec/metadata.ts';
import { removedRows } from '../../../iceberg/table/removed-rows.ts';
import { PipelineError } from '../../model/errors.ts';
import { type RunOptions, runPipeline } from '../../pipeline.ts';
import type { Inspection } from '../../sinks/audit/ledger-view.ts';
import { openLetters } from '../../sources/dead-letters/letter-source.ts';
import { LETTERS } from '../../sources/dead-letters/pending.ts';
import { inspect } from '../inspection.ts';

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
    if (!mayOverwrite) await checkGuarded(inspection);
    await runPipeline({ ...options, letters, untilCaughtUp: true });
  });
}

/** @throws InvalidSpec if the delete of a pending letter's key may have been forgotten */
async function checkGuarded({ pipeline, catalog, connection }: Inspection): Promise<void> {
  const keys = upserts(pipeline)
    ? await findTable(catalog, deletedKeysTable(pipeline).identifier)
    : undefined;
  if (!keys || removedRows(keys.metadata, MAIN_BRANCH) === 0) return;
  const age = deletedKeysAge(pipeline.spec);
  const old = await connection.runAndReadAll(
    `SELECT 1 FROM ${LETTERS} WHERE is_pending AND epoch_ms(failed_at) < ${Date.now() - durationMs(age)} LIMIT 1`,
  );
  if (old.currentRowCount === 0) return;
  const message = `some dead letters are older than maintenance.keepDeletedKeysFor, ${age}, so one could bring back a deleted row; --overwrite allows that`;
  throw new PipelineError('InvalidSpec', message);
}
