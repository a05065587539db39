/** Tells whether a table is still the one that the ledger wrote to, with all that was published. */
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import type { Damage } from '../../model/ledger/losses.ts';
import { FOLDED_WRITER } from '../../model/ledger/rows.ts';
import type { LedgerState, Mark, PublishedPosition } from '../../model/ledger/state.ts';
import type { BranchName, TargetRecord } from '../../model/ledger/target-record.ts';
import type { TopicPartition } from '../../model/source.ts';
import { type BranchHistory, checkpointOf, followsSql } from './history.ts';
import type { Target } from './target.ts';

/**
 * The targets must have been loaded after the state was. One that looks damaged is loaded again,
 * since a slow answer may have replaced a later one.
 */
export async function findDamage(
  state: LedgerState,
  targets: Target[],
  published: PublishedPosition[] = [],
): Promise<Damage[]> {
  const found: Damage[] = [];
  for (const target of targets) {
    const record = state.target(target.name);
    const due = dueMarks(state, target, record, published);
    if (!damageOf(target, record, due)) continue;
    await target.refresh();
    const damage = damageOf(target, record, due);
    if (damage) found.push(damage);
  }
  return found;
}

/** A partition moves on only once its checkpoint is published, or deferred. */
function dueMarks(
  state: LedgerState,
  target: Target,
  { last }: Partial<TargetRecord> = {},
  published: PublishedPosition[],
): (TopicPartition & Mark)[] {
  const due = published.filter(({ checkpoint }) => state.wentTo(checkpoint, target.name));
  const isPast = last && state.position(last)?.checkpoint !== last.checkpoint;
  const deferred = state.deferralsOf(target.name).map(({ checkpoint }) => checkpoint);
  return (isPast ? [...due, last] : due).filter(({ checkpoint }) => !deferred.includes(checkpoint));
}

export function damageOf(
  target: Target,
  record: TargetRecord | undefined,
  due: (TopicPartition & Mark)[] = [],
): Damage | undefined {
  if (target.isDropped) return record && dropped(target.name, record);
  if (record && record.uuid !== target.name.uuid) return replaced(target, record);
  const { receipts } = target;
  // A catalog entry that is set back to an older metadata file takes the properties back too.
  const isBehind =
    (receipts.sequence ?? 0) < (record?.sequence ?? 0) ||
    due.some((mark) => !receipts.reaches(mark, mark));
  return isBehind || lacksLastSnapshot(target, record) ? rolledBack(target, record) : undefined;
}

function lacksLastSnapshot(target: Target, record: TargetRecord | undefined): boolean {
  const last = target.lastSequence ?? 0;
  const sequence = last > (record?.acceptedRollback ?? 0) ? last : record?.keptSequenceNumber;
  if (sequence === undefined) return false;
  const wasSeen = record?.rollback?.sequence === last;
  return wasSeen ? !target.history.has(sequence) : target.lacks(sequence);
}

function rolledBack(target: Target, record: TargetRecord | undefined): Damage {
  const first = record?.first ?? target.receipts.first ?? 0;
  const known = record?.rollback?.offsets;
  // A row that was folded since would add offsets that the table has.
  const unfolded = known ? ` AND writer <> '${FOLDED_WRITER}'` : '';
  return {
    ...{ kind: 'rolled-back', place: target.toString(), cause: 'it was rolled back' },
    ...{ target: target.name, sequence: target.lastSequence, known },
    keptSequenceNumber: target.history.published[0]?.['sequence-number'],
    where: `checkpoint_id >= ${first} AND ${lostFrom(target.history)}${unfolded}`,
  };
}

export function dropped(name: BranchName, { uuid, first }: TargetRecord): Damage {
  return {
    ...{ kind: 'dropped', place: formatIdentifier(name.identifier), target: { ...name, uuid } },
    cause: 'it was dropped or renamed',
    where: `checkpoint_id >= ${first}`,
  };
}

function replaced(target: Target, record: TargetRecord): Damage {
  const damage = dropped(target.name, record);
  // A pod of an earlier release goes on into the new table.
  const { first } = target.receipts;
  const hasTakenOver = first !== undefined && first > record.first;
  return {
    ...{ ...damage, kind: 'replaced', cause: 'it was dropped and created again' },
    where: damage.where + (hasTakenOver ? ` AND checkpoint_id < ${first}` : ''),
  };
}

/** Nothing is published over a rollback, so each partition has lost all after its last kept range. */
function lostFrom(history: BranchHistory): string {
  const detached = `[${history.detached.map(checkpointOf).join(', ')}]::BIGINT[]`;
  const hasNotExpired = `list_contains(${detached}, checkpoint_id) OR epoch_ms(decided_at) > ${history.completeSince}`;
  return `coalesce(${followsSql(history.published.toReversed())}, ${hasNotExpired})`;
}
