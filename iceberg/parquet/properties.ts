/** The table properties that shape data files. */
import { IcebergError } from '../errors.ts';
import { defaultSortOrder, type Properties, type TableMetadata } from '../spec/metadata.ts';
import { dottedName, type Leaf } from './columns.ts';

const MIB = 2 ** 20;
/** Each thread holds a row group in memory, uncompressed, and again while it encodes it. */
const MAX_ROW_GROUP_BYTES = 16 * MIB;
const CODECS = ['zstd', 'snappy', 'gzip', 'brotli', 'lz4', 'lz4_raw', 'uncompressed'] as const;
const DISTRIBUTION_MODES = ['none', 'hash', 'range'] as const;
const MAX_ZSTD_LEVEL = 22;
const BLOOM_FILTER_PREFIX = 'write.parquet.bloom-filter-enabled.column.';

export type Codec = (typeof CODECS)[number];

export interface FileFormat {
  targetFileBytes: number;
  rowGroupBytes: number;
  codec: Codec;
  zstdLevel: number;
  hasBloomFilters: boolean;
}

export function fileFormatOf(properties: Properties): FileFormat {
  // Rows are always grouped by partition and sorted across its files, which meets every mode.
  oneOf(properties, 'write.distribution-mode', DISTRIBUTION_MODES);
  const targetFileBytes = integer(properties, 'write.target-file-size-bytes', 1) ?? 512 * MIB;
  const rowGroupBytes = integer(properties, 'write.parquet.row-group-size-bytes', 1) ?? Infinity;
  const level = integer(properties, 'write.parquet.compression-level', -MAX_ZSTD_LEVEL) ?? 1;
  return {
    targetFileBytes,
    // A file can only end where a row group does.
    rowGroupBytes: Math.min(rowGroupBytes, targetFileBytes, MAX_ROW_GROUP_BYTES),
    codec: oneOf(properties, 'write.parquet.compression-codec', CODECS) ?? 'zstd',
    zstdLevel: Math.min(level, MAX_ZSTD_LEVEL),
    hasBloomFilters: Object.entries(properties).some(
      ([key, value]) => key.startsWith(BLOOM_FILTER_PREFIX) && value.toLowerCase() === 'true',
    ),
  };
}

export function dataLocationOf({ properties, location }: TableMetadata): string {
  const custom = properties['write.data.path'] ?? properties['write.folder-storage.path'];
  return custom?.replace(/\/+$/, '') ?? `${location.replace(/\/+$/, '')}/data`;
}

/** Bounds are cut to a length, which is infinite for `full`. */
export type MetricsMode = 'none' | 'counts' | { boundLength: number };

const DEFAULT_METRICS: MetricsMode = { boundLength: 16 };

/** By field id. As in Iceberg Java, nothing is recorded within lists and maps. */
export function metricsModesOf(metadata: TableMetadata, leaves: Leaf[]): Map<number, MetricsMode> {
  const { properties } = metadata;
  const stated = metricsMode(properties, 'write.metadata.metrics.default');
  const limit =
    integer(properties, 'write.metadata.metrics.max-inferred-column-defaults', 0) ?? 100;
  const sortedIds = defaultSortOrder(metadata).fields.map((field) => field['source-id']);
  const shallowestFirst = leaves
    .filter((leaf) => !leaf.isRepeated)
    .sort((a, b) => a.path.length - b.path.length);
  return new Map(
    shallowestFirst.map(({ id, path }, index) => {
      const general = stated ?? (index < limit ? DEFAULT_METRICS : 'none');
      const needsBounds = sortedIds.includes(id) && typeof general === 'string';
      const own = metricsMode(properties, `write.metadata.metrics.column.${dottedName(path)}`);
      return [id, own ?? (needsBounds ? DEFAULT_METRICS : general)];
    }),
  );
}

function metricsMode(properties: Properties, key: string): MetricsMode | undefined {
  const text = properties[key]?.trim().toLowerCase();
  if (text === undefined || text === 'none' || text === 'counts') return text;
  if (text === 'full') return { boundLength: Infinity };
  const boundLength = Number(/^truncate\((\d+)\)$/.exec(text)?.[1]);
  if (boundLength > 0) return { boundLength };
  throw invalid(properties, key, 'none, counts, truncate(N) or full');
}

function integer(properties: Properties, key: string, least: number): number | undefined {
  const text = properties[key]?.trim();
  if (text === undefined) return undefined;
  if (/^-?\d+$/.test(text) && Number(text) >= least) {
    return Math.min(Number(text), Number.MAX_SAFE_INTEGER);
  }
  throw invalid(properties, key, `a whole number of at least ${least}`);
}

function oneOf<T extends string>(
  properties: Properties,
  key: string,
  choices: readonly T[],
): T | undefined {
  const text = properties[key]?.trim().toLowerCase();
  const choice = choices.find((candidate) => candidate === text);
  if (choice === text) return choice;
  throw invalid(properties, key, `one of ${choices.join(', ')}`);
}

function invalid(properties: Properties, key: string, expected: string): IcebergError {
  const found = JSON.stringify(properties[key]);
  return new IcebergError('Invalid', `the table property ${key} must be ${expected}, not ${found}`);
}
