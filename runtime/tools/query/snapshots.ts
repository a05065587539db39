import { quoteString } from '../../../iceberg/parquet/sql.ts';
import type { Snapshot, TableMetadata } from '../../../iceberg/spec/metadata.ts';

/** `namespace."name$snapshots"` lists the points that a query can travel to. */
export const SNAPSHOTS_SUFFIX = '$snapshots';

export function selectSnapshots({ snapshots, refs }: TableMetadata): string {
  const column = (type: string, value: (snapshot: Snapshot) => string): string =>
    `unnest([${snapshots.map(value).join(', ')}]::${type}[])`;
  const refsOf = (snapshot: Snapshot): string[] =>
    Object.keys(refs).filter((name) => refs[name]?.['snapshot-id'] === snapshot['snapshot-id']);
  const summaryOf = ({ summary }: Snapshot): string[] =>
    Object.entries(summary).map((entry) => entry.map(quoteString).join(': '));
  return `SELECT
    ${column('TIMESTAMPTZ', (each) => quoteString(new Date(each['timestamp-ms']).toISOString()))} AS committed_at,
    ${column('BIGINT', (each) => String(each['snapshot-id']))} AS snapshot_id,
    ${column('BIGINT', (each) => String(each['parent-snapshot-id'] ?? 'NULL'))} AS parent_id,
    ${column('VARCHAR[]', (each) => `[${refsOf(each).map(quoteString).join(', ')}]`)} AS refs,
    ${column('MAP(VARCHAR, VARCHAR)', (each) => `MAP {${summaryOf(each).join(', ')}}`)} AS summary`;
}
