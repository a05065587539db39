import type { Catalog, Table } from '../catalog/catalog.ts';
import { hasCode } from '../errors.ts';
import type { TableMetadata } from '../spec/metadata.ts';

/** A delete file of a spec with no fields reaches every partition. */
export function globalSpecId(metadata: TableMetadata): number | undefined {
  return metadata['partition-specs'].find(({ fields }) => fields.length === 0)?.['spec-id'];
}

/** Gives the table such a spec, and leaves its default as it is. */
export async function ensureGlobalSpec(catalog: Catalog, loaded: Table): Promise<Table> {
  if (globalSpecId(loaded.metadata) !== undefined) return loaded;
  const { metadata, identifier } = loaded;
  const id = Math.max(...metadata['partition-specs'].map((spec) => spec['spec-id'])) + 1;
  try {
    return await catalog.commit(loaded, {
      requirements: [{ type: 'assert-table-uuid', uuid: metadata['table-uuid'] }],
      updates: [{ action: 'add-spec', spec: { 'spec-id': id, fields: [] } }],
    });
  } catch (error) {
    const table =
      hasCode(error, 'CommitConflict', 'CommitUnknown') && (await catalog.loadTable(identifier));
    if (table && globalSpecId(table.metadata) !== undefined) return table;
    throw error;
  }
}
