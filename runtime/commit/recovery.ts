/** Has the sinks commit what the ledger has decided, whichever process decided it. */
import type { Logger } from 'pino';
import { type Decision, receiptPath } from '../../crds/pipeline-tables.ts';
import { unlessMissing } from '../../iceberg/errors.ts';
import type { Storage } from '../../iceberg/storage/storage.ts';
import { decodeCheckpointFile, type Publication } from '../model/ledger/checkpoint-file.ts';
import { type Damage, TargetDamaged, throwIfDamaged } from '../model/ledger/losses.ts';
import type { LedgerState } from '../model/ledger/state.ts';
import { branchKey } from '../model/ledger/target-record.ts';
import type { TopicPartition } from '../model/source.ts';
import type { Decided, Progress, Sink, VerifyScope } from '../sinks/sink.ts';
import type { LedgerEntry } from './ledger.ts';

export interface RecoveryParts {
  ledger: { storage: Storage };
  sinks: Sink[];
}

export interface Unpublished extends Decided {
  /** What the sinks say that they lack. */
  lacks: string[];
}

/** For the process that has just decided it. @throws TargetDamaged */
export async function publish(
  parts: RecoveryParts,
  {
    entry,
    state,
    publication,
    signal,
  }: { entry: LedgerEntry; state: LedgerState; publication: Publication; signal: AbortSignal },
): Promise<void> {
  const {
    decision,
    moves: [move],
  } = entry;
  if (!decision || !move) return;
  const decided = decidedAt(parts, { partition: move, position: move.to, decision, state });
  const read = (): Promise<Publication> => Promise.resolve(publication);
  throwIfDamaged(await commitAll(parts, { ...decided, read, purpose: 'publish', signal }));
  await retire(parts, decision);
}

/**
 * Holds the targets to the ledger, and publishes what they lack of these partitions' last checkpoints.
 * It goes on past damage, so that the intact targets get their rows.
 * @param partitions undefined for all of them, and every table
 */
export async function recover(
  parts: RecoveryParts & { log: Logger },
  state: LedgerState,
  partitions?: TopicPartition[],
): Promise<Damage[]> {
  const damage = await verifyAll(parts, state, { partitions });
  const passOver = branchesIn(damage);
  for (const pending of await findUnpublished(parts, state, partitions, passOver)) {
    const found = await commitAll(parts, pending);
    damage.push(...found);
    if (found.length > 0) continue;
    if (!pending.decision.targets.some((name) => passOver.has(branchKey(name))))
      await retire(parts, pending.decision);
    const facts = { checkpoint: pending.position.checkpoint };
    parts.log.info(facts, 'published a checkpoint that another process decided');
  }
  return damage;
}

export async function verifyAll(
  { sinks }: RecoveryParts,
  state: LedgerState,
  scope: VerifyScope,
): Promise<Damage[]> {
  return (
    await Promise.all(sinks.map(async (sink) => (await sink.verify?.(state, scope)) ?? []))
  ).flat();
}

export function branchesIn(damage: Damage[]): Set<string> {
  return new Set(damage.flatMap(({ target }) => (target ? branchKey(target) : [])));
}

/** The last checkpoints of these partitions that some sink lacks. It writes nothing. */
export async function findUnpublished(
  parts: RecoveryParts,
  state: LedgerState,
  partitions = state.partitions(),
  passOver: ReadonlySet<string> = new Set(),
): Promise<Unpublished[]> {
  const seen = new Set<number>();
  const found: Unpublished[] = [];
  for (const partition of partitions) {
    const position = state.position(partition);
    const decision = position && state.decision(position.checkpoint);
    if (!decision || seen.has(position.checkpoint)) continue;
    seen.add(position.checkpoint);
    const decided = { ...decidedAt(parts, { partition, position, decision, state }), passOver };
    const lacks: string[] = [];
    for (const sink of parts.sinks) lacks.push(...((await sink.findUncommitted?.(decided)) ?? []));
    if (lacks.length > 0) found.push({ ...decided, lacks });
  }
  return found;
}

/** One sink's damage does not keep the next from its rows. */
export async function commitAll({ sinks }: RecoveryParts, decided: Decided): Promise<Damage[]> {
  const damage: Damage[] = [];
  for (const sink of sinks) {
    await sink.commit?.(decided).catch((error: unknown) => {
      if (!(error instanceof TargetDamaged)) throw error;
      damage.push(...error.damage);
    });
  }
  return damage;
}

function decidedAt(
  { ledger }: RecoveryParts,
  known: Pick<Decided, 'partition' | 'position' | 'decision' | 'state'>,
): Decided {
  const { path } = known.decision;
  let file: Promise<Publication | undefined> | undefined;
  const load = async (): Promise<Publication | undefined> => {
    const bytes = await unlessMissing(ledger.storage.read(path));
    return bytes && decodeCheckpointFile(bytes, path);
  };
  return {
    ...{ ...known, passOver: new Set(), purpose: 'recover' },
    read: () => (file ??= load()),
    hasReceipt: () => ledger.storage.exists(receiptPath(known.decision)),
  };
}

/** A table keeps a receipt of its own; for folders one takes the place of the checkpoint file. */
async function retire({ ledger: { storage } }: RecoveryParts, decision: Decision): Promise<void> {
  try {
    if (decision.hasFiles) await storage.write(receiptPath(decision), Buffer.alloc(0));
    await storage.delete(decision.path);
  } catch {
    // The next owner publishes it again, to no effect.
  }
}

export async function refreshAll(sinks: Sink[]): Promise<void> {
  await Promise.all(sinks.map(async (sink) => sink.refresh?.()));
}

/** As the sinks last loaded their targets. */
export function progressOf(sinks: Sink[]): Progress[] {
  return sinks.flatMap((sink) => sink.progress?.() ?? []);
}
