/** A data file as plain JSON that needs no schema to read. Checkpoints store it: keep it stable. */
import { z } from 'zod';
import type { ColumnMetric, DataFile } from './data-file.ts';
import { checkShape } from './shape.ts';
import type { Literal } from './types.ts';

const bytes = z.base64().transform((text): Uint8Array => Buffer.from(text, 'base64'));

/** JSON has no bigint, bytes, NaN, infinity or -0, so those are written as tagged text. */
const literal = z.union([
  z.null(),
  z.boolean(),
  z.string(),
  z.number(),
  z
    .object({ float: z.enum(['NaN', 'Infinity', '-Infinity', '-0']) })
    .transform((v) => Number(v.float)),
  z.object({ long: z.string().regex(/^-?\d+$/) }).transform((v) => BigInt(v.long)),
  z.object({ bytes }).transform((v) => v.bytes),
]);

const fieldId = z.string().regex(/^\d+$/);
const counts = z.record(fieldId, z.number()).transform(toMetric);
const bounds = z.record(fieldId, bytes).transform(toMetric);

const dataFile = z.object({
  content: z.enum(['data', 'position-deletes', 'equality-deletes']),
  path: z.string(),
  format: z.string(),
  specId: z.int(),
  partition: z.array(literal),
  recordCount: z.int(),
  sizeInBytes: z.int(),
  columnSizes: counts,
  valueCounts: counts,
  nullValueCounts: counts,
  nanValueCounts: counts,
  lowerBounds: bounds,
  upperBounds: bounds,
  splitOffsets: z.array(z.int()).optional(),
  equalityIds: z.array(z.int()).optional(),
  sortOrderId: z.int().optional(),
  keyMetadata: bytes.optional(),
});

export type DataFileJson = z.input<typeof dataFile>;

export function dataFileToJson(file: DataFile): DataFileJson {
  return {
    content: file.content,
    path: file.path,
    format: file.format,
    specId: file.specId,
    partition: file.partition.map(literalToJson),
    recordCount: file.recordCount,
    sizeInBytes: file.sizeInBytes,
    columnSizes: Object.fromEntries(file.columnSizes),
    valueCounts: Object.fromEntries(file.valueCounts),
    nullValueCounts: Object.fromEntries(file.nullValueCounts),
    nanValueCounts: Object.fromEntries(file.nanValueCounts),
    lowerBounds: boundsToJson(file.lowerBounds),
    upperBounds: boundsToJson(file.upperBounds),
    ...(file.splitOffsets && { splitOffsets: file.splitOffsets }),
    ...(file.equalityIds && { equalityIds: file.equalityIds }),
    ...(file.sortOrderId !== undefined && { sortOrderId: file.sortOrderId }),
    ...(file.keyMetadata && { keyMetadata: toBase64(file.keyMetadata) }),
  };
}

export function dataFileFromJson(json: unknown): DataFile {
  return checkShape(dataFile, json, "a data file's description");
}

export function literalToJson(value: Literal | null): z.input<typeof literal> {
  if (typeof value === 'bigint') return { long: value.toString() };
  if (value instanceof Uint8Array) return { bytes: toBase64(value) };
  if (Number.isNaN(value)) return { float: 'NaN' };
  if (value === Infinity) return { float: 'Infinity' };
  if (value === -Infinity) return { float: '-Infinity' };
  return Object.is(value, -0) ? { float: '-0' } : value;
}

function boundsToJson(metric: ColumnMetric<Uint8Array>): Record<string, string> {
  return Object.fromEntries(Array.from(metric, ([id, bound]) => [id, toBase64(bound)]));
}

function toMetric<T>(byId: Record<string, T>): ColumnMetric<T> {
  return new Map(Object.entries(byId).map(([id, value]) => [Number(id), value]));
}

function toBase64(value: Uint8Array): string {
  return Buffer.from(value).toString('base64');
}
