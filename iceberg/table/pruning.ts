/** Rules out manifests and files by their partitions and bounds. It errs on the side of too many. */
import type { ManifestFile } from '../manifest/manifest-list.ts';
import { PartitionLayout } from '../manifest/partition-layout.ts';
import type { DataFile } from '../spec/data-file.ts';
import { compareLiterals, decodeLiteral } from '../spec/literal.ts';
import type { TableMetadata, Transform } from '../spec/metadata.ts';
import { migrationsOf } from '../spec/migrations.ts';
import { applyTransform, parseTransform } from '../spec/transforms.ts';
import { isTemporal, type Literal, type PrimitiveType } from '../spec/types.ts';

/** Both ends are included, and one that is missing is open. */
interface Interval {
  lower?: Literal | undefined;
  upper?: Literal | undefined;
}

/** Of one column, by its field id. A range holds no null. */
export type Test = { id: number; type: PrimitiveType } & (
  ({ op: 'range' } & Interval) | { op: 'null' }
);

export type Predicate = Test | { op: 'and' | 'or'; parts: Predicate[] };

export const ALWAYS: Predicate = { op: 'and', parts: [] };

/** The values that a partition field has in a file, or in a manifest's files. */
interface Extent extends Interval {
  mayBeNull: boolean;
  mayHaveValue: boolean;
}

/** Hours past this many microseconds, and the lowest truncated numbers, wrap round. */
const MAX_PROJECTED = 2 ** 60;

export class Pruner {
  readonly #metadata: TableMetadata;
  readonly #predicate: Predicate;
  readonly #layouts = new Map<number, PartitionLayout>();

  constructor(metadata: TableMetadata, predicate: Predicate) {
    this.#metadata = metadata;
    this.#predicate = predicate;
  }

  mayMatchManifest({ partition_spec_id: specId, partitions }: ManifestFile): boolean {
    return this.#holds(this.#predicate, (test) =>
      this.#partitionsAllow(test, specId, (index, type) => {
        const summary = partitions?.[index];
        if (!summary) return { mayBeNull: true, mayHaveValue: true };
        const { contains_null: mayBeNull, lower_bound: lower, upper_bound: upper } = summary;
        return { mayBeNull, mayHaveValue: true, ...decodeBounds(type, lower, upper) };
      }),
    );
  }

  mayMatch(file: DataFile): boolean {
    const extentOf = (index: number): Extent => {
      const value = file.partition[index] ?? undefined;
      const isNull = value === undefined;
      return { mayBeNull: isNull, mayHaveValue: !isNull, lower: value, upper: value };
    };
    return this.#holds(
      this.#predicate,
      (test) => metricsAllow(test, file) && this.#partitionsAllow(test, file.specId, extentOf),
    );
  }

  #holds(predicate: Predicate, allows: (test: Test) => boolean): boolean {
    // Some files hold such a column's values under another id.
    if ('id' in predicate)
      return migrationsOf(this.#metadata).has(predicate.id) || allows(predicate);
    const holds = (part: Predicate): boolean => this.#holds(part, allows);
    return predicate.op === 'and' ? predicate.parts.every(holds) : predicate.parts.some(holds);
  }

  #partitionsAllow(
    test: Test,
    specId: number,
    extentOf: (index: number, type: PrimitiveType) => Extent,
  ): boolean {
    const layout = this.#layouts.get(specId) ?? new PartitionLayout(this.#metadata, specId);
    this.#layouts.set(specId, layout);
    return layout.columns.every(({ field: { transform, 'source-id': id }, type }, index) => {
      if (id !== test.id || transform === 'void') return true;
      const extent = extentOf(index, type);
      if (test.op === 'null') return extent.mayBeNull;
      return extent.mayHaveValue && overlap(type, extent, project(transform, test.type, test));
    });
  }
}

function metricsAllow(test: Test, file: DataFile): boolean {
  const { id, type } = test;
  const nulls = file.nullValueCounts.get(id);
  if (test.op === 'null') return nulls !== 0;
  if (nulls !== undefined && nulls === file.valueCounts.get(id)) return false;
  return overlap(
    type,
    test,
    decodeBounds(type, file.lowerBounds.get(id), file.upperBounds.get(id)),
  );
}

/** The partition values that an interval's values may have. */
function project(transform: Transform, type: PrimitiveType, { lower, upper }: Interval): Interval {
  const { name } = parseTransform(transform);
  if (name === 'identity') return { lower, upper };
  const apply = (value: Literal | undefined): Literal | undefined =>
    value === undefined ? undefined : (applyTransform(transform, type, value) ?? undefined);
  if (name === 'bucket') return lower === upper ? { lower: apply(lower), upper: apply(upper) } : {};
  if (type === 'string') return { lower: apply(lower), upper: apply(upper) };
  // Early releases of Iceberg Java put times from before 1970 one partition too late.
  const isSafe = (value: Literal | undefined): boolean =>
    Number(value) >= 0 && Number(value) < MAX_PROJECTED;
  const hasLowest = !isTemporal(type) && !isSafe(lower);
  return {
    lower: isSafe(lower) ? apply(lower) : undefined,
    upper: isSafe(upper) && !hasLowest ? apply(upper) : undefined,
  };
}

function decodeBounds(
  type: PrimitiveType,
  lower: Uint8Array | null | undefined,
  upper: Uint8Array | null | undefined,
): Interval {
  // Iceberg Java has ordered UUIDs as signed numbers.
  if (type === 'uuid') return {};
  const decode = (bound: typeof lower): Literal | undefined =>
    bound ? (type === 'string' ? bound : decodeLiteral(type, bound)) : undefined;
  return { lower: decode(lower), upper: decode(upper) };
}

function overlap(type: PrimitiveType, a: Interval, b: Interval): boolean {
  const isBelow = ({ upper }: Interval, { lower }: Interval): boolean =>
    upper !== undefined && lower !== undefined && compare(type, upper, lower) < 0;
  return !isBelow(a, b) && !isBelow(b, a);
}

/** A bound of text may have been cut within a character, so text is compared as bytes. */
function compare(type: PrimitiveType, a: Literal, b: Literal): number {
  if (type !== 'string') return compareLiterals(type, a, b);
  const bytesOf = (value: Literal): Uint8Array =>
    value instanceof Uint8Array ? value : Buffer.from(String(value));
  return Buffer.compare(bytesOf(a), bytesOf(b));
}
