/** Finds what the targets lack of the checkpoints that were decided last. It writes nothing. */
import { type Decision, receiptPath, type TargetName } from '../../crds/pipeline-tables.ts';
import { unlessMissing } from '../../iceberg/errors.ts';
import type { Storage } from '../../iceberg/storage/storage.ts';
import type { Damage } from '../model/ledger/losses.ts';
import type { LedgerState, Position } from '../model/ledger/state.ts';
import { branchKey } from '../model/ledger/target-record.ts';
import type { FileSink } from '../sinks/parquet/folder.ts';
import type { Folders } from '../config/folders.ts';
import type { TopicPartition } from '../model/source.ts';
import type { Target } from '../sinks/iceberg/target.ts';
import type { Targets } from '../sinks/iceberg/targets.ts';
import { decodeCheckpointFile, type Publication } from '../model/ledger/checkpoint-file.ts';
import { blockedAt, unpublishable } from '../sinks/iceberg/publish.ts';

export interface RecoveryContext {
  ledger: { storage: Storage };
  targets: Targets;
  folders: Folders;
  sinks: { files: { values(): Iterable<FileSink> } };
}

/** A decided checkpoint, with one of the partitions whose position it set. */
interface Decided {
  partition: TopicPartition;
  position: Position;
  decision: Decision;
}

interface NamedTarget {
  name: TargetName;
  target: Target;
}

export interface Unpublished extends Decided {
  /** Undefined if its checkpoint file is gone. */
  publication: Publication | undefined;
  /** Those that lack it, and that it may still reach. */
  tables: NamedTarget[];
  damage: Damage[];
}

/** @param passOver branches not to look at, by `branchKey` */
export async function findUnpublished(
  context: RecoveryContext,
  state: LedgerState,
  partitions: TopicPartition[],
  passOver: ReadonlySet<string> = new Set(),
): Promise<Unpublished[]> {
  const last = new Map<number, Decided>();
  for (const partition of partitions) {
    const position = state.position(partition);
    const decision = position && state.decision(position.checkpoint);
    if (decision && !last.has(position.checkpoint))
      last.set(position.checkpoint, { partition, position, decision });
  }
  const found: Unpublished[] = [];
  for (const decided of last.values()) {
    const names = decided.decision.targets.filter((name) => !passOver.has(branchKey(name)));
    const pending = await inspectCheckpoint(context, state, decided, names);
    if (pending) found.push(pending);
  }
  return found;
}

async function inspectCheckpoint(
  context: RecoveryContext,
  state: LedgerState,
  decided: Decided,
  names: TargetName[],
): Promise<Unpublished | undefined> {
  const { partition, position, decision } = decided;
  const tables: NamedTarget[] = [];
  const outOfReach: Damage[] = [];
  for (const name of names) {
    const target = await context.targets.find(name, state);
    if ('why' in target) outOfReach.push(blockedAt(name, position.checkpoint, target.why));
    else if (!target.receipts.reaches(partition, position)) tables.push({ name, target });
  }
  if (tables.length + outOfReach.length === 0 && !decision.hasFiles) return undefined;

  const bytes = await unlessMissing(context.ledger.storage.read(decision.path));
  if (!bytes) {
    const damage = await checkWithoutFile(context, decided, tables);
    return damage.length > 0
      ? { ...decided, publication: undefined, tables: [], damage }
      : undefined;
  }
  const publication = decodeCheckpointFile(bytes, decision.path);
  return { ...decided, publication, tables, damage: outOfReach };
}

/** Whoever publishes a checkpoint may delete its file, so only the targets can tell what that means. */
async function checkWithoutFile(
  { ledger, folders, sinks }: RecoveryContext,
  { partition, position, decision }: Decided,
  tables: NamedTarget[],
): Promise<Damage[]> {
  const { checkpoint } = position;
  const why = `its file ${decision.path} is gone`;
  const damage: Damage[] = [];
  for (const { name, target } of tables) {
    await target.refresh();
    if (!target.receipts.reaches(partition, position))
      damage.push(blockedAt(name, checkpoint, why));
  }
  if (!decision.hasFiles || (await ledger.storage.exists(receiptPath(decision)))) return damage;
  const roots = new Set<string>();
  for (const sink of sinks.files.values()) {
    if (await sink.hasStaged(checkpoint)) roots.add(sink.root);
  }
  for (const { root, lastFile } of decision.folders ?? []) {
    if (!(await folders.storageOf(root).exists(lastFile))) roots.add(root);
  }
  return [...damage, ...[...roots].map((root) => unpublishable(checkpoint, root, why))];
}
