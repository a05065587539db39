/** Reads a few columns of any number of files, with few of them on local disk at a time. */
import { rm } from 'node:fs/promises';
import type { Table } from '../catalog/catalog.ts';
import type { DataFile } from '../spec/data-file.ts';
import { currentSchema } from '../spec/metadata.ts';
import type { Field } from '../spec/types.ts';
import { selectFromFiles } from './reader.ts';
import type { Workspace } from './workspace.ts';

const GROUP_BYTES = 128 * 2 ** 20;
const GROUP_FILES = 256;

/** Each group is one file, or so many as are worth one query. */
export function* inGroups<T extends { file: DataFile }>(items: T[]): Generator<T[]> {
  let [group, bytes] = [[] as T[], 0];
  for (const item of items) {
    bytes += item.file.sizeInBytes;
    if (group.length > 0 && (bytes > GROUP_BYTES || group.length === GROUP_FILES)) {
      yield group;
      [group, bytes] = [[], item.file.sizeInBytes];
    }
    group.push(item);
  }
  if (group.length > 0) yield group;
}

/** Lends a query of the fields, with `FILE_NUMBER` and `ROW_NUMBER`. It ignores deletes. */
export async function withColumns<T>(
  workspace: Workspace,
  { table, files, fields }: { table: Table; files: DataFile[]; fields: Field[] },
  use: (sql: string) => Promise<T>,
): Promise<T> {
  const directory = await workspace.newFolder();
  try {
    const schema = { ...currentSchema(table.metadata), fields };
    const request = { table, schema, files, directory, isConfined: true, withOrigins: true };
    return await use((await selectFromFiles(request)).sql);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
