/** Finishes the checkpoints that other processes decided, and perhaps did not live to publish. */
import type { Decision, TargetName } from '../../crds/pipeline-tables.ts';
import { formatIdentifier } from '../../iceberg/catalog/catalog.ts';
import { unlessMissing } from '../../iceberg/errors.ts';
import type { Storage } from '../../iceberg/storage/storage.ts';
import type { Context } from '../context.ts';
import { PipelineError } from '../errors.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { LedgerState, Position } from '../ledger/state.ts';
import type { TopicPartition } from '../source/source.ts';
import type { Target } from '../targets/target.ts';
import type { Targets } from '../targets/targets.ts';
import { decodeCheckpointFile, type Publication } from './checkpoint-file.ts';

export const TABLE_DROPPED = "the table was dropped, and this checkpoint's rows with it";

export interface Unpublished {
  partition: TopicPartition;
  position: Position;
  decision: Decision;
  name: TargetName;
  /** Undefined if the table has since been dropped or replaced. */
  target: Target | undefined;
}

/** What the targets, as last seen, lack of these partitions' last checkpoints. */
export async function findUnpublished(
  state: LedgerState,
  targets: Pick<Targets, 'find'>,
  partitions: TopicPartition[],
): Promise<Unpublished[]> {
  const found: Unpublished[] = [];
  const seen = new Set<number>();
  for (const partition of partitions) {
    const position = state.position(partition);
    const decision = position && state.decision(position.checkpoint);
    if (!decision || seen.has(position.checkpoint)) continue;
    seen.add(position.checkpoint);
    for (const name of decision.targets) {
      const target = await targets.find(name);
      if (target?.receipts.reaches(partition, position)) continue;
      found.push({ partition, position, decision, name, target });
    }
  }
  return found;
}

/** The last checkpoints of these partitions that still have files to publish outside any table. */
export async function findUnpublishedFiles(
  storage: Storage,
  state: LedgerState,
  partitions: TopicPartition[],
): Promise<{ partition: TopicPartition; checkpoint: number; path: string }[]> {
  const last = new Map(partitions.map((each) => [state.position(each)?.checkpoint ?? 0, each]));
  const found = [];
  for (const [checkpoint, partition] of last) {
    const { hasFiles, path = '' } = state.decision(checkpoint) ?? {};
    if (hasFiles && (await storage.exists(path))) found.push({ partition, checkpoint, path });
  }
  return found;
}

export async function unpublishedCheckpoints(
  { ledger, targets }: Context,
  state: LedgerState,
  partitions: TopicPartition[],
): Promise<Set<number>> {
  const inTables = (await findUnpublished(state, targets, partitions)).filter(
    ({ target }) => target,
  );
  const inFolders = await findUnpublishedFiles(ledger.storage, state, partitions);
  return new Set(
    [...inTables.map(({ position }) => position), ...inFolders].map(({ checkpoint }) => checkpoint),
  );
}

export async function publishPending(
  { ledger, targets, folders, log }: Context,
  state: LedgerState,
  partitions: TopicPartition[],
): Promise<void> {
  const unpublished = await findUnpublished(state, targets, partitions);
  for (const pending of unpublished) {
    const { target, name, position } = pending;
    const facts = { checkpoint: position.checkpoint, table: formatIdentifier(name.identifier) };
    if (!target) {
      log.warn(facts, TABLE_DROPPED);
      continue;
    }
    await publishFromFile(ledger, { ...pending, target });
    log.info(facts, 'published a checkpoint that another process decided');
  }
  const inFolders = await findUnpublishedFiles(ledger.storage, state, partitions);
  for (const { path } of inFolders) {
    const publication = await readPublication(ledger, path);
    await folders.publish(publication?.files ?? []);
  }
  // Every target has these checkpoints now, and whoever would have deleted their files may be dead.
  const paths = new Set(
    [...unpublished.map(({ decision }) => decision), ...inFolders].map(({ path }) => path),
  );
  await Promise.allSettled([...paths].map((path) => ledger.storage.delete(path)));
}

async function publishFromFile(
  ledger: Ledger,
  { target, decision, partition, position }: Unpublished & { target: Target },
): Promise<void> {
  const publication = await readPublication(ledger, decision.path);
  if (!publication) {
    // Whoever publishes it deletes the file afterwards, and another may just have done both.
    await target.refresh();
    if (target.receipts.reaches(partition, position)) return;
    throw new PipelineError(
      'LedgerMismatch',
      `checkpoint ${position.checkpoint} never reached ${target.toString()}, and its file ` +
        `${decision.path} is gone. Restore the file, or read its offsets again with source.replay`,
    );
  }
  for (const part of publication.parts.filter(({ name }) => target.is(name))) {
    await target.publish(publication, part);
  }
}

async function readPublication(ledger: Ledger, path: string): Promise<Publication | undefined> {
  const bytes = await unlessMissing(ledger.storage.read(path));
  return bytes && decodeCheckpointFile(bytes, path);
}
