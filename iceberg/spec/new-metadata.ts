import { randomUUID } from 'node:crypto';
import { IcebergError } from '../errors.ts';
import { FIRST_PARTITION_FIELD_ID } from './metadata-json.ts';
import {
  DEFAULT_FORMAT_VERSION,
  hasLineage,
  WRITTEN_FORMAT_VERSIONS,
  type PartitionSpec,
  type Properties,
  type SortOrder,
  type TableMetadata,
} from './metadata.ts';
import { assignFreshIds } from './schema.ts';
import type { Schema } from './types.ts';

export interface TableDefinition {
  schema: Schema;
  partitionSpec: PartitionSpec;
  sortOrder: SortOrder;
  properties: Properties;
  formatVersion?: number;
}

/** A new table's first metadata, numbered as a REST catalog would number it. */
export function newTableMetadata(location: string, definition: TableDefinition): TableMetadata {
  const { struct, newIds, lastId } = assignFreshIds(definition.schema);

  function newId(id: number): number {
    const renumbered = newIds.get(id);
    if (renumbered !== undefined) return renumbered;
    throw new IcebergError('Invalid', `the table's definition names field ${id}, which it lacks`);
  }

  const identifierIds = definition.schema['identifier-field-ids']?.map(newId) ?? [];
  const identifiers = identifierIds.length > 0 ? { 'identifier-field-ids': identifierIds } : {};
  const partitionFields = definition.partitionSpec.fields.map((field, index) => ({
    ...field,
    'source-id': newId(field['source-id']),
    'field-id': FIRST_PARTITION_FIELD_ID + index,
  }));
  const sortFields = definition.sortOrder.fields.map((field) => ({
    ...field,
    'source-id': newId(field['source-id']),
  }));
  // Order 0 is reserved for "unsorted".
  const orderId = sortFields.length > 0 ? 1 : 0;

  const format = { 'format-version': formatVersionOf(definition) };

  return {
    ...format,
    ...(hasLineage(format) && { 'next-row-id': 0 }),
    'table-uuid': randomUUID(),
    location,
    'last-sequence-number': 0,
    'last-updated-ms': Date.now(),
    'last-column-id': lastId,
    schemas: [{ ...struct, 'schema-id': 0, ...identifiers }],
    'current-schema-id': 0,
    'partition-specs': [{ 'spec-id': 0, fields: partitionFields }],
    'default-spec-id': 0,
    'last-partition-id': FIRST_PARTITION_FIELD_ID + partitionFields.length - 1,
    'sort-orders': [{ 'order-id': orderId, fields: sortFields }],
    'default-sort-order-id': orderId,
    properties: storedProperties(definition),
    refs: {},
    snapshots: [],
    'snapshot-log': [],
    'metadata-log': [],
  };
}

/** `format-version` is an instruction to the catalog, and is not stored with the rest. */
export function storedProperties({ properties }: TableDefinition): Properties {
  return Object.fromEntries(
    Object.entries(properties).filter(([name]) => name !== 'format-version'),
  );
}

export function formatVersionOf({ formatVersion, properties }: TableDefinition): number {
  const version = formatVersion ?? Number(properties['format-version'] ?? DEFAULT_FORMAT_VERSION);
  if (WRITTEN_FORMAT_VERSIONS.includes(version)) return version;
  throw new IcebergError('Unsupported', `tables are created in format v2 or v3, not v${version}`);
}
