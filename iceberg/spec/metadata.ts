/** Table metadata, in the shape of its JSON form. Snapshot ids need all 63 bits. */
import { IcebergError } from '../errors.ts';
import { flagProperty } from './properties.ts';
import type { Schema } from './types.ts';

export const MAIN_BRANCH = 'main';
/** Tables of format v1 can only be read. */
export const WRITTEN_FORMAT_VERSIONS = [2, 3];
export const DEFAULT_FORMAT_VERSION = 2;

export type Properties = Record<string, string>;

export type Transform =
  | 'identity'
  | 'year'
  | 'month'
  | 'day'
  | 'hour'
  | 'void'
  | `bucket[${string}]`
  | `truncate[${string}]`;

export interface PartitionField {
  'source-id': number;
  'field-id': number;
  name: string;
  transform: Transform;
}

export interface PartitionSpec {
  'spec-id': number;
  fields: PartitionField[];
}

export interface SortField {
  'source-id': number;
  transform: Transform;
  direction: 'asc' | 'desc';
  'null-order': 'nulls-first' | 'nulls-last';
}

export interface SortOrder {
  'order-id': number;
  fields: SortField[];
}

export interface Snapshot {
  'snapshot-id': bigint;
  'parent-snapshot-id'?: bigint;
  'sequence-number': number;
  'timestamp-ms': number;
  'manifest-list': string;
  summary: Properties;
  'schema-id'?: number;
  'first-row-id'?: number;
  'added-rows'?: number;
  'key-id'?: string | null;
}

export interface SnapshotRef {
  'snapshot-id': bigint;
  type: 'branch' | 'tag';
  'min-snapshots-to-keep'?: number;
  /** Ages are bigints above 2^53: other engines write "for ever" as the largest long. */
  'max-snapshot-age-ms'?: number | bigint;
  'max-ref-age-ms'?: number | bigint;
}

export interface TableMetadata {
  'format-version': number;
  'table-uuid': string;
  location: string;
  'last-sequence-number': number;
  'last-updated-ms': number;
  'last-column-id': number;
  schemas: Schema[];
  'current-schema-id': number;
  'partition-specs': PartitionSpec[];
  'default-spec-id': number;
  'last-partition-id': number;
  'sort-orders': SortOrder[];
  'default-sort-order-id': number;
  properties: Properties;
  'current-snapshot-id'?: bigint;
  refs: Record<string, SnapshotRef>;
  snapshots: Snapshot[];
  'snapshot-log': { 'timestamp-ms': number; 'snapshot-id': bigint }[];
  'metadata-log': { 'timestamp-ms': number; 'metadata-file': string }[];
  'next-row-id'?: number;
  'encryption-keys'?: unknown[] | null;
  statistics?: StatisticsFile[];
  'partition-statistics'?: StatisticsFile[];
}

interface StatisticsFile {
  'snapshot-id': number | bigint;
  'statistics-path': string;
}

/** From format v3, every row has an id. */
export function hasLineage(metadata: Pick<TableMetadata, 'format-version'>): boolean {
  return metadata['format-version'] >= 3;
}

function present<T>(item: T | undefined, description: string): T {
  if (item === undefined) throw new IcebergError('Invalid', `the table has no ${description}`);
  return item;
}

export function schemaById(metadata: TableMetadata, id: number): Schema {
  const schema = metadata.schemas.find((candidate) => candidate['schema-id'] === id);
  return present(schema, `schema ${id}`);
}

export function currentSchema(metadata: TableMetadata): Schema {
  return schemaById(metadata, metadata['current-schema-id']);
}

export function specById(metadata: TableMetadata, id: number): PartitionSpec {
  const spec = metadata['partition-specs'].find((candidate) => candidate['spec-id'] === id);
  return present(spec, `partition spec ${id}`);
}

export function defaultSpec(metadata: TableMetadata): PartitionSpec {
  return specById(metadata, metadata['default-spec-id']);
}

export function defaultSortOrder(metadata: TableMetadata): SortOrder {
  const id = metadata['default-sort-order-id'];
  const order = metadata['sort-orders'].find((candidate) => candidate['order-id'] === id);
  return present(order, `sort order ${id}`);
}

export function snapshotById(metadata: TableMetadata, id: bigint): Snapshot | undefined {
  return metadata.snapshots.findLast((snapshot) => snapshot['snapshot-id'] === id);
}

export function refByName(metadata: TableMetadata, name: string): SnapshotRef | undefined {
  return Object.hasOwn(metadata.refs, name) ? metadata.refs[name] : undefined;
}

/** The snapshot that a branch or tag points at. */
export function headOf(metadata: TableMetadata, ref: string = MAIN_BRANCH): Snapshot | undefined {
  const id = refByName(metadata, ref)?.['snapshot-id'];
  return id === undefined ? undefined : snapshotById(metadata, id);
}

/** A snapshot and then its ancestors, back to the first one or to where they have expired. */
export function* ancestryOf(metadata: TableMetadata, start?: Snapshot): Generator<Snapshot> {
  const unvisited = new Map(metadata.snapshots.map((each) => [each['snapshot-id'], each]));
  for (let snapshot = start; snapshot;) {
    yield snapshot;
    unvisited.delete(snapshot['snapshot-id']);
    const parentId = snapshot['parent-snapshot-id'];
    snapshot = parentId === undefined ? undefined : unvisited.get(parentId);
  }
}

export function metadataFolderOf({ properties, location }: TableMetadata): string {
  return (properties['write.metadata.path'] ?? `${location.replace(/\/+$/, '')}/metadata`).replace(
    /\/+$/,
    '',
  );
}

export function deletesOldVersions(metadata: TableMetadata): boolean {
  return flagProperty(metadata.properties, 'write.metadata.delete-after-commit.enabled', false);
}

/** The metadata files that a commit pushed out of the log. */
export function unloggedVersions(before: TableMetadata, after: TableMetadata): string[] {
  const logged = new Set(after['metadata-log'].map((entry) => entry['metadata-file']));
  return before['metadata-log']
    .map((entry) => entry['metadata-file'])
    .filter((file) => !logged.has(file));
}
