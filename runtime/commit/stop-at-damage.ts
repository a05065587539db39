import type { Context } from '../context.ts';
import { type FailureReason, PipelineError } from '../model/errors.ts';
import { type Ledger, newCheckpointId } from './ledger.ts';
import { type Damage, describeLoss, type Loss, readLosses } from '../model/ledger/losses.ts';
import { LedgerState } from '../model/ledger/state.ts';

const REASONS: Record<Loss['kind'], FailureReason> = {
  dropped: 'TargetChanged',
  replaced: 'TargetChanged',
  'rolled-back': 'TargetChanged',
  unpublishable: 'CheckpointUnpublishable',
  'keys-lost': 'KeysLost',
};

const REMEDY =
  'Restore it, or give source.replay a new id: alone to accept this, or with offsets to read again';

/** If there is any, logs each with its offsets and stops the pipeline. */
export async function stopAtDamage(
  { ledger, engine, log }: Pick<Context, 'ledger' | 'engine' | 'log'>,
  damage: Damage[],
): Promise<void> {
  if (damage.length === 0) return;
  const table = await ledger.look();
  checkNotSuperseded(new LedgerState(table.metadata.properties), ledger.state.lastReplay);
  const losses = await readLosses(engine, table, damage);
  for (const loss of losses)
    log.error({ place: loss.place, offsets: loss.offsets }, `${loss.place}: ${describeLoss(loss)}`);
  await rememberRollbacks(ledger, new LedgerState(table.metadata.properties), losses);
  const [first, ...more] = losses;
  if (!first) return;
  const others = more.length > 0 ? `; frazil audit names ${more.length} more` : '';
  const message = `${first.place}: ${describeLoss(first)}${others}. ${REMEDY}`;
  throw new PipelineError(REASONS[first.kind], message);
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
