import { randomUUID } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { Catalog, Table } from '../../../iceberg/catalog/catalog.ts';
import { connectCatalog } from '../../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../../iceberg/catalog/ensure.ts';
import { serializeMetadata } from '../../../iceberg/spec/metadata-json.ts';
import { headOf, type Properties, type TableMetadata } from '../../../iceberg/spec/metadata.ts';
import { appendFiles } from '../../../iceberg/table/actions.ts';
import { liveFiles } from '../../../iceberg/table/scan.ts';
import { definition, sampleFile } from './samples.ts';

export async function temporaryFolder() {
  const folder = await mkdtemp(join(tmpdir(), 'frazil-catalog-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  return folder;
}

export function newIdentifier() {
  return { namespace: [`ns_${randomUUID().slice(0, 8)}`], name: 'events' };
}

export async function tableOnFolder(properties: Properties = {}) {
  const warehouse = await temporaryFolder();
  const catalog = await connectCatalog({ type: 'hadoop', warehouse });
  const identifier = { namespace: ['db'], name: 'events' };
  const table = await ensureTable(catalog, identifier, definition(properties));
  return { warehouse, catalog, identifier, table, folder: join(warehouse, 'db/events/metadata') };
}

/** The `id` of every live sample file, in order. */
export async function liveIds(table: Table, ref?: string) {
  const head = headOf(table.metadata, ref);
  const files = head ? await liveFiles(table, head) : [];
  return files.map((file) => Number(/(\d+)\.parquet$/.exec(file.path)?.[1])).sort((a, b) => a - b);
}

export function range(length: number) {
  return Array.from({ length }, (_, index) => index);
}

/** One commit for each id. */
export async function appendEach(catalog: Catalog, start: Table, ids: number[], branch?: string) {
  let table = start;
  for (const id of ids) {
    ({ table } = await appendFiles(catalog, table, { files: [sampleFile(table, id)], branch }));
  }
  return table;
}

/** Changes a table on a folder in ways that only other engines can. */
export async function rewriteMetadata(
  catalog: Catalog,
  { identifier }: Table,
  change: (metadata: TableMetadata) => Partial<TableMetadata>,
) {
  const { metadata, metadataLocation, storage } = await catalog.loadTable(identifier);
  const next = metadataLocation.replace(/\d+(?=\.metadata\.json$)/, (n) => String(Number(n) + 1));
  await storage.create(next, serializeMetadata({ ...metadata, ...change(metadata) }));
  return catalog.loadTable(identifier);
}
