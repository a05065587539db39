import type { Table } from '../../../iceberg/catalog/catalog.ts';
import type { TableDefinition } from '../../../iceberg/spec/new-metadata.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { encodeLiteral } from '../../../iceberg/spec/literal.ts';
import type { Properties } from '../../../iceberg/spec/metadata.ts';

export function definition(properties: Properties = {}): TableDefinition {
  return {
    schema: {
      type: 'struct',
      'schema-id': 0,
      fields: [
        { id: 1, name: 'id', required: true, type: 'long' },
        { id: 2, name: 'kind', required: false, type: 'string' },
      ],
    },
    partitionSpec: {
      'spec-id': 0,
      fields: [{ 'source-id': 2, 'field-id': 1000, name: 'kind', transform: 'identity' }],
    },
    sortOrder: { 'order-id': 0, fields: [] },
    properties,
  };
}

/** Describes a file of ten rows. Commits never open data files, so it need not exist. */
export function sampleFile(table: Table, id: number, changes: Partial<DataFile> = {}): DataFile {
  const bound = new Map([[1, encodeLiteral('long', BigInt(id))]]);
  return {
    content: 'data',
    path: `${table.metadata.location}/data/${id}.parquet`,
    format: 'PARQUET',
    specId: 0,
    partition: [`kind-${id % 3}`],
    recordCount: 10,
    sizeInBytes: 1000,
    columnSizes: new Map([[1, 80]]),
    valueCounts: new Map([[1, 10]]),
    nullValueCounts: new Map([[1, 0]]),
    nanValueCounts: new Map(),
    lowerBounds: bound,
    upperBounds: bound,
    ...changes,
  };
}
