import { join } from 'node:path';
import type { Logger } from 'pino';
import { mkdtemp, rm } from 'node:fs/promises';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { selectLiveRows } from '../../iceberg/parquet/live-rows.ts';
import { currentSchema, headOf } from '../../iceberg/spec/metadata.ts';
import { liveEntries } from '../../iceberg/table/scan.ts';
import type { Retrier } from '../health/retrier.ts';
import { type FailureReason, PipelineError } from '../model/errors.ts';
import {
  type Damage,
  describeLoss,
  locateDamage,
  type Loss,
  TargetDamaged,
} from '../model/ledger/losses.ts';
import { LedgerState } from '../model/ledger/state.ts';
import type { Engine } from '../transform/engine/engine.ts';
import { type Ledger, newCheckpointId } from './ledger.ts';

const REASONS: Record<Loss['kind'], FailureReason> = {
  dropped: 'TargetChanged',
  replaced: 'TargetChanged',
  'rolled-back': 'TargetChanged',
  unpublishable: 'CheckpointUnpublishable',
  'keys-lost': 'KeysLost',
};

const REMEDY =
  'Restore it, or give source.replay a new id: alone to accept this, or with offsets to read again';

/** Rethrows an error. For damage it first logs each loss with its offsets. */
export async function stopAtDamage(
  parts: { ledger: Ledger; engine: Engine; retrier: Retrier; log: Logger },
  error: unknown,
): Promise<never> {
  if (!(error instanceof TargetDamaged)) throw error;
  throw await parts.retrier.run('finding the lost offsets', () => report(parts, error));
}

async function report(
  { ledger, engine, log }: { ledger: Ledger; engine: Engine; log: Logger },
  error: TargetDamaged,
): Promise<PipelineError> {
  const table = await ledger.load();
  checkNotSuperseded(new LedgerState(table.metadata.properties), ledger.state.lastReplay);
  const losses = await readLosses(engine, table, error.damage);
  for (const loss of losses)
    log.error({ place: loss.place, offsets: loss.offsets }, `${loss.place}: ${describeLoss(loss)}`);
  await rememberRollbacks(ledger, new LedgerState(table.metadata.properties), losses);
  const [first, ...more] = losses;
  if (!first) return error;
  const others = more.length > 0 ? `; frazil audit names ${more.length} more` : '';
  const message = `${first.place}: ${describeLoss(first)}${others}. ${REMEDY}`;
  return new PipelineError(REASONS[first.kind], message);
}

/** Or the pipeline would go on once maintenance had expired the snapshots that show them. */
async function rememberRollbacks(
  ledger: Ledger,
  state: LedgerState,
  losses: Loss[],
): Promise<void> {
  const targets = losses.flatMap(({ target: name, sequence, offsets }) => {
    const known = name && state.target(name);
    if (!name || sequence === undefined || known?.rollback?.sequence === sequence) return [];
    const record = { uuid: name.uuid, first: known?.first ?? 0, rollback: { sequence, offsets } };
    return { name, record };
  });
  if (targets.length > 0)
    await ledger.record({ checkpoint: newCheckpointId(), moves: [], targets });
}

/** A replay usually comes with a new spec, which this process does not have. */
export function checkNotSuperseded({ lastReplay }: LedgerState, known: string | undefined): void {
  if (lastReplay === known) return;
  const message = `the replay "${lastReplay ?? ''}" was applied by a process with a newer spec`;
  throw new PipelineError('Superseded', message);
}

/** For a process that has no copy of the ledger's rows. */
export async function readLosses(engine: Engine, table: Table, damage: Damage[]): Promise<Loss[]> {
  if (damage.length === 0) return [];
  const directory = await mkdtemp(join(engine.directory, 'ledger-'));
  try {
    const entries = await liveEntries(table, headOf(table.metadata));
    const schema = currentSchema(table.metadata);
    const { sql } = await selectLiveRows({ table, schema, entries, directory, isConfined: true });
    return await engine.use((connection) => locateDamage(connection, `(${sql})`, damage));
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
