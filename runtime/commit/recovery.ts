/** Finishes the checkpoints that other processes decided, and perhaps did not live to publish. */
import type { Logger } from 'pino';
import { hasCode, messageOf } from '../../iceberg/errors.ts';
import type { Damage } from '../model/ledger/losses.ts';
import type { LedgerState } from '../model/ledger/state.ts';
import { type BranchName, branchKey } from '../model/ledger/target-record.ts';
import type { TopicPartition } from '../model/source.ts';
import { dropped, findDamage } from '../sinks/iceberg/damage.ts';
import type { Targets } from '../sinks/iceberg/targets.ts';
import {
  blockedAt,
  checkFolderParts,
  checkTablePart,
  publishFolderParts,
  publishTablePart,
  retireCheckpointFile,
} from '../sinks/iceberg/publish.ts';
import { findUnpublished, type RecoveryContext, type Unpublished } from '../checkpoint/unpublished.ts';

const PUBLISH = { table: publishTablePart, folders: publishFolderParts };
const DRY_RUN = { table: checkTablePart, folders: checkFolderParts };

/**
 * Holds the branches to the ledger, and publishes what the targets lack of these partitions' last
 * checkpoints. It goes on past damage, so that the intact targets get their rows.
 */
export async function recover(
  context: RecoveryContext & { log: Logger },
  state: LedgerState,
  partitions: TopicPartition[],
  branches: BranchName[],
): Promise<Damage[]> {
  const damage: Damage[] = [];
  for (const name of branches) damage.push(...(await checkBranch(context.targets, state, name)));
  const changed = new Set(damage.flatMap(({ target }) => (target ? branchKey(target) : [])));
  for (const pending of await findUnpublished(context, state, partitions, changed)) {
    const { publication, decision, position } = pending;
    const found = await finish(context, state, pending, PUBLISH);
    damage.push(...found);
    if (!publication || found.length > 0) continue;
    if (!decision.targets.some((name) => changed.has(branchKey(name))))
      await retireCheckpointFile(context.ledger.storage, decision);
    const facts = { checkpoint: position.checkpoint };
    context.log.info(facts, 'published a checkpoint that another process decided');
  }
  return damage;
}

export async function checkBranch(
  targets: Targets,
  state: LedgerState,
  name: BranchName,
): Promise<Damage[]> {
  const [target, record] = [await targets.load(name), state.target(name)];
  if (target) return findDamage(state, [target]);
  return record ? [dropped(name, record)] : [];
}

/** What would keep the next owner from publishing it. */
export function checkUnpublished(
  context: RecoveryContext,
  state: LedgerState,
  pending: Unpublished,
): Promise<Damage[]> {
  return finish(context, state, pending, DRY_RUN);
}

async function finish(
  { targets, folders }: RecoveryContext,
  state: LedgerState,
  { publication, tables, damage: known }: Unpublished,
  steps: typeof DRY_RUN,
): Promise<Damage[]> {
  if (!publication) return known;
  const damage = [...known];
  for (const { name, target } of tables) {
    const record = { first: publication.id, ...state.target(name), uuid: name.uuid };
    const refused = (error: unknown): Damage => {
      // Access to a table that the spec still names can be mended.
      const isFinal = hasCode(error, 'Forbidden')
        ? !targets.isSpecified(name, state)
        : hasCode(error, 'Rejected', 'Unsupported', 'Invalid');
      if (!isFinal) throw error;
      return blockedAt(name, publication.id, messageOf(error));
    };
    for (const part of publication.parts.filter((each) => target.is(each.name))) {
      const found = await steps.table(publication, { target, part, record }).catch(refused);
      if (found) damage.push(found);
    }
  }
  return [...damage, ...(await steps.folders(folders, publication))];
}
