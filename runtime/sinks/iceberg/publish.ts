/** Step 3 of a checkpoint, for the process that decided it and for one that takes over. */
import pLimit from 'p-limit';
import { type Decision, receiptPath, type TargetName } from '../../crds/pipeline-tables.ts';
import { formatIdentifier } from '../../iceberg/catalog/catalog.ts';
import { hasCode } from '../../iceberg/errors.ts';
import type { Storage } from '../../iceberg/storage/storage.ts';
import type { Damage } from '../ledger/losses.ts';
import type { TargetRecord } from '../ledger/target-record.ts';
import { type Folders, rootOfStaged, type StagedFile } from '../sinks/files/folders.ts';
import { damageOf } from '../targets/damage.ts';
import type { Target } from '../targets/target.ts';
import type { Publication } from './checkpoint-file.ts';

const CONCURRENT_LOOKUPS = 16;

export interface TablePart {
  target: Target;
  part: Publication['parts'][number];
  /** From a state of the ledger that is no later than the target's. */
  record: TargetRecord;
}

export function unpublishable(checkpoint: number, place: string, why: string): Damage {
  const cause = `checkpoint ${checkpoint} cannot be published there, since ${why}`;
  return { kind: 'unpublishable', place, cause, where: `checkpoint_id = ${checkpoint}` };
}

export function blockedAt(name: TargetName, checkpoint: number, why: string): Damage {
  return { ...unpublishable(checkpoint, formatIdentifier(name.identifier), why), target: name };
}

export async function missingFiles(storage: Storage, files: { path: string }[]): Promise<string[]> {
  const paths = files.map(({ path }) => path);
  const exist = await pLimit(CONCURRENT_LOOKUPS).map(paths, (path) => storage.exists(path));
  return paths.filter((_, index) => !exist[index]);
}

/** What stands between a checkpoint and a table, as far as reading can tell. */
export async function checkTablePart(
  publication: Publication,
  { target, part, record }: TablePart,
): Promise<Damage | undefined> {
  const damage = damageOf(target, record);
  if (damage ?? target.has(publication)) return damage;
  const why =
    target.refusal ?? describeMissing(await missingFiles(target.table.storage, part.files));
  if (why === undefined) return undefined;
  // Another process may have published the files, and compaction replaced them.
  await target.refresh();
  if (target.has(publication)) return undefined;
  return damageOf(target, record) ?? blockedAt(part.name, publication.id, why);
}

export async function publishTablePart(
  publication: Publication,
  table: TablePart,
  signal?: AbortSignal,
): Promise<Damage | undefined> {
  const { target, part, record } = table;
  const obstacle = await checkTablePart(publication, table);
  if (obstacle) return obstacle;
  const isIntact = (current: Target): boolean => !damageOf(current, record);
  try {
    await target.publish(publication, part, { isIntact, signal });
  } catch (error) {
    if (!hasCode(error, 'Rejected', 'NotFound')) throw error;
    await target.refresh();
    if (isIntact(target)) throw error;
  }
  return damageOf(target, record);
}

/** The folders that lack a file, both staged and published. */
export async function checkFolderParts(
  folders: Folders,
  { id, files }: Publication,
): Promise<Damage[]> {
  const missing = await folders.findMissing(files);
  return [...new Set(missing.map(rootOfStaged))].flatMap((root) => {
    const own = missing.filter((file) => rootOfStaged(file) === root);
    return unpublishable(id, root, describeMissing(own.map(({ staged }) => staged)) ?? '');
  });
}

/** A folder gets all of its files or none, so that reading the offsets again repeats no row there. */
export async function publishFolderParts(
  folders: Folders,
  publication: Publication,
): Promise<Damage[]> {
  const damage = await checkFolderParts(folders, publication);
  const isWhole = (file: StagedFile): boolean =>
    damage.every(({ place }) => place !== rootOfStaged(file));
  await folders.publish(publication.files.filter(isWhole));
  return damage;
}

/** Once every target has the checkpoint. A table keeps a receipt; for folders one takes the file's place. */
export async function retireCheckpointFile(storage: Storage, decision: Decision): Promise<void> {
  try {
    if (decision.hasFiles) await storage.write(receiptPath(decision), Buffer.alloc(0));
    await storage.delete(decision.path);
  } catch {
    // The next owner publishes it again, to no effect.
  }
}

function describeMissing([first, ...more]: string[]): string | undefined {
  if (first === undefined) return undefined;
  return `the staged file ${first} ${more.length > 0 ? `and ${more.length} more are` : 'is'} gone`;
}
