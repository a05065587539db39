import type { DataFile } from '../spec/data-file.ts';
import { currentSchema, type TableMetadata } from '../spec/metadata.ts';
import { writeDataFiles, type WriteRequest } from './writer.ts';

/**
 * Writes the rows of a query as equality deletes.
 * @param columns the top-level columns that it gives
 * @param specId of a spec with no fields
 * @param extra one more that it gives, by which nothing is matched
 */
export async function writeEqualityDeletes(
  request: WriteRequest,
  columns: string[],
  specId: number,
  extra?: string,
): Promise<DataFile[]> {
  const { metadata } = request.table;
  const schema = currentSchema(metadata);
  const fields = schema.fields.filter(({ name }) => columns.includes(name) || name === extra);
  const narrowed: TableMetadata = {
    ...metadata,
    schemas: [{ ...schema, fields }],
    'partition-specs': [{ 'spec-id': specId, fields: [] }],
    'default-spec-id': specId,
    'sort-orders': [{ 'order-id': 0, fields: [] }],
    'default-sort-order-id': 0,
  };
  const files = await writeDataFiles({
    ...request,
    table: { ...request.table, metadata: narrowed },
  });
  const equalityIds = fields.filter(({ name }) => columns.includes(name)).map(({ id }) => id);
  return files.map((file) => ({ ...file, content: 'equality-deletes', equalityIds }));
}
