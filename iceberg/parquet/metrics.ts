/** Turns a file's statistics into a manifest's metrics. A bound in doubt is left out. */
import { truncateLowerBound, truncateUpperBound } from '../spec/bounds.ts';
import type { ColumnMetrics } from '../spec/data-file.ts';
import { asBytes, asString, encodeLiteral } from '../spec/literal.ts';
import { fixedLengthOf, isFloating, type Literal, type PrimitiveType } from '../spec/types.ts';
import { valueAt } from './columns.ts';
import type { MetricsMode } from './properties.ts';
import { scanParquet } from './sql.ts';
import type { ColumnStatistics, Range } from './statistics.ts';
import type { Workspace } from './workspace.ts';

export async function columnMetrics(
  workspace: Workspace,
  path: string,
  columns: ColumnStatistics[],
  modes: ReadonlyMap<number, MetricsMode>,
): Promise<ColumnMetrics> {
  const metrics = {
    columnSizes: new Map<number, number>(),
    valueCounts: new Map<number, number>(),
    nullValueCounts: new Map<number, number>(),
    nanValueCounts: new Map<number, number>(),
    lowerBounds: new Map<number, Uint8Array>(),
    upperBounds: new Map<number, Uint8Array>(),
  };
  for (const column of columns) {
    const { id, type } = column.leaf;
    const mode = modes.get(id) ?? 'none';
    metrics.columnSizes.set(id, column.sizeInBytes);
    if (mode === 'none') continue;
    metrics.valueCounts.set(id, column.valueCount);
    if (column.nullCount !== undefined) metrics.nullValueCounts.set(id, column.nullCount);
    const floats = isFloating(type) ? await measureFloats(workspace, path, column) : undefined;
    if (floats) metrics.nanValueCounts.set(id, floats.nanCount);
    const { range } = floats ?? column;
    if (mode === 'counts' || !range) continue;
    const [lower, upper] = boundsOf(type, range, mode.boundLength);
    if (lower !== undefined) metrics.lowerBounds.set(id, encodeLiteral(type, lower));
    if (upper !== undefined) metrics.upperBounds.set(id, encodeLiteral(type, upper));
  }
  return metrics;
}

/** DuckDB gives no range for a column with a NaN, so only then is the column read again. */
async function measureFloats(
  workspace: Workspace,
  path: string,
  { leaf, range, nullCount, valueCount }: ColumnStatistics,
): Promise<{ nanCount: number; range: Range | undefined }> {
  if (range || nullCount === valueCount) return { nanCount: 0, range };
  const [row] = await workspace.rows(`
    SELECT count_if(isnan(x)), min(x) FILTER (NOT isnan(x)), max(x) FILTER (NOT isnan(x))
    FROM (SELECT ${valueAt(leaf.path)} AS x FROM ${scanParquet([path], 'can_have_nan = true')})`);
  const [nanCount, lower, upper] = row ?? [];
  const hasNumbers = typeof lower === 'number' && typeof upper === 'number';
  return { nanCount: Number(nanCount), range: hasNumbers ? { lower, upper } : undefined };
}

function boundsOf(type: PrimitiveType, range: Range, length: number): (Literal | undefined)[] {
  const { lower, upper } = range;
  // DuckDB takes the two zeros as equal, so either may stand for both.
  if (isFloating(type)) return [lower === 0 ? -0 : lower, upper === 0 ? 0 : upper];
  if (type === 'string' || type === 'binary') {
    const as = type === 'string' ? asString : asBytes;
    return [truncateLowerBound(as(lower), length), truncateUpperBound(as(upper), length)];
  }
  const fixedLength = fixedLengthOf(type);
  const isWhole = (bound: Literal): boolean =>
    fixedLength === undefined || asBytes(bound).length === fixedLength;
  return [lower, upper].map((bound) => (isWhole(bound) ? bound : undefined));
}
