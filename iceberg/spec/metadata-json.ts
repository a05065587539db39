/** Reads and writes table metadata. Fields that are unknown here are kept as they came. */
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { z } from 'zod';
import { IcebergError } from '../errors.ts';
import { isObject, parseJson, stringifyJson } from './json.ts';
import {
  MAIN_BRANCH,
  type Snapshot,
  type SnapshotRef,
  type TableMetadata,
  type Transform,
} from './metadata.ts';
import { checkShape, propertiesShape } from './shape.ts';
import type { Schema } from './types.ts';

export const FIRST_PARTITION_FIELD_ID = 1000;
const NO_SNAPSHOT = -1n;

const long = z.union([z.bigint(), z.int()]);
const snapshotId = long.transform(BigInt);
const optionalSnapshotId = snapshotId
  .nullable()
  .transform((id) => (id === null || id === NO_SNAPSHOT ? undefined : id))
  .optional();
const transform = z.custom<Transform>((value) => typeof value === 'string');
const schema = z.custom<Schema>((value) => isObject(value) && Array.isArray(value.fields));

const partitionField = z.looseObject({
  'source-id': z.int(),
  'field-id': z.int(),
  name: z.string(),
  transform,
});

const sortField = z.looseObject({
  'source-id': z.int(),
  transform,
  direction: z.enum(['asc', 'desc']),
  'null-order': z.enum(['nulls-first', 'nulls-last']),
});

const snapshot = z.looseObject({
  'snapshot-id': snapshotId,
  'parent-snapshot-id': optionalSnapshotId,
  'sequence-number': z.int().default(0),
  'timestamp-ms': z.int(),
  'manifest-list': z.string(),
  summary: propertiesShape.default(() => ({})),
});

const ref = z.looseObject({ 'snapshot-id': snapshotId, type: z.enum(['branch', 'tag']) });

const refs = z
  .custom<Record<string, unknown>>(isObject)
  .transform((byName) => Object.entries(byName))
  .pipe(z.array(z.tuple([z.string(), ref])))
  .transform((entries) => Object.fromEntries<SnapshotRef>(entries));

const tableMetadata = z.looseObject({
  'format-version': z.int(),
  'table-uuid': z.string(),
  location: z.string(),
  'last-sequence-number': z.int(),
  'last-updated-ms': z.int(),
  'last-column-id': z.int(),
  schemas: z.array(schema),
  'current-schema-id': z.int(),
  'partition-specs': z.array(
    z.looseObject({ 'spec-id': z.int(), fields: z.array(partitionField) }),
  ),
  'default-spec-id': z.int(),
  'last-partition-id': z.int(),
  'sort-orders': z.array(z.looseObject({ 'order-id': z.int(), fields: z.array(sortField) })),
  'default-sort-order-id': z.int(),
  properties: propertiesShape.default(() => ({})),
  'current-snapshot-id': optionalSnapshotId,
  refs: refs.default(() => ({})),
  snapshots: z.array(snapshot).default([]),
  'snapshot-log': z
    .array(z.looseObject({ 'timestamp-ms': z.int(), 'snapshot-id': snapshotId }))
    .default([]),
  'metadata-log': z
    .array(z.looseObject({ 'timestamp-ms': z.int(), 'metadata-file': z.string() }))
    .default([]),
});

/** A metadata file may be compressed, whatever its name. */
export async function metadataText(bytes: Buffer): Promise<string> {
  const isGzip = bytes[0] === 0x1f && bytes[1] === 0x8b;
  return (isGzip ? await promisify(gunzip)(bytes) : bytes).toString();
}

export function parseMetadata(text: string, location: string): TableMetadata {
  let json: unknown;
  try {
    json = parseJson(text);
  } catch (cause) {
    throw new IcebergError('Invalid', `the table metadata ${location} is not JSON`, { cause });
  }
  return metadataFromJson(json, location);
}

export function metadataFromJson(json: unknown, location: string): TableMetadata {
  const complete = isObject(json) && json['format-version'] === 1 ? completeV1(json) : json;
  const metadata = checkShape(tableMetadata, complete, `the table metadata ${location}`);
  const currentId = metadata['current-snapshot-id'];
  if (currentId !== undefined) {
    metadata.refs[MAIN_BRANCH] ??= { 'snapshot-id': currentId, type: 'branch' };
  }
  return metadata;
}

/** Fills in what format v1 may leave out. */
function completeV1(json: Record<string, unknown>): Record<string, unknown> {
  const onlySpec: unknown[] = Array.isArray(json['partition-spec']) ? json['partition-spec'] : [];
  const fields = onlySpec
    .filter(isObject)
    .map((field, index) => ({ 'field-id': FIRST_PARTITION_FIELD_ID + index, ...field }));
  const onlySchema = { 'schema-id': 0, ...(isObject(json.schema) ? json.schema : {}) };
  return {
    'table-uuid': '',
    'last-sequence-number': 0,
    schemas: [onlySchema],
    'current-schema-id': onlySchema['schema-id'],
    'partition-specs': [{ 'spec-id': 0, fields }],
    'default-spec-id': 0,
    'last-partition-id': FIRST_PARTITION_FIELD_ID + fields.length - 1,
    'sort-orders': [{ 'order-id': 0, fields: [] }],
    'default-sort-order-id': 0,
    ...json,
  };
}

export function serializeMetadata(metadata: TableMetadata): Buffer {
  const { snapshots, 'snapshot-log': log, ...rest } = metadata;
  return Buffer.concat([
    Buffer.from(`${stringifyJson(rest).slice(0, -1)},"snapshots":[`),
    ...serializeHistory(snapshots, snapshotToJson),
    Buffer.from('],"snapshot-log":['),
    ...serializeHistory(log, (entry) => entry),
    Buffer.from(']}'),
  ]);
}

function snapshotToJson(snapshot: Snapshot): object {
  // Format v1 allowed a snapshot with no summary, but none allows a summary with no operation.
  return Object.keys(snapshot.summary).length > 0 ? snapshot : { ...snapshot, summary: undefined };
}

const RUN_LENGTH = 16;
/** Runs of history that have been written before, by their first item. Items never change. */
const writtenRuns = new WeakMap<object, { items: object[]; bytes: Buffer }>();
const COMMA = Buffer.from(',');

/** A commit adds one item to a long list, so only the list's last run is encoded again. */
function serializeHistory<T extends object>(history: T[], toJson: (item: T) => object): Buffer[] {
  const parts: Buffer[] = [];
  for (let start = 0; start < history.length; start += RUN_LENGTH) {
    const items = history.slice(start, start + RUN_LENGTH);
    const key = items[0] ?? history;
    let run = writtenRuns.get(key);
    if (run?.items.length !== items.length || run.items.some((item, i) => item !== items[i])) {
      run = { items, bytes: Buffer.from(stringifyJson(items.map(toJson)).slice(1, -1)) };
      writtenRuns.set(key, run);
    }
    if (start > 0) parts.push(COMMA);
    parts.push(run.bytes);
  }
  return parts;
}
