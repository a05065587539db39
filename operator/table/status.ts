import type { TableDetails } from '../../crds/status.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { headOf } from '../../iceberg/spec/metadata.ts';
import { rowCountOf } from '../../iceberg/table/row-count.ts';

/** From the metadata alone, which needs no access to the files. With no table, the figures are cleared. */
export function recordTable(status: Partial<TableDetails>, table: Table | undefined): void {
  const head = table && headOf(table.metadata);
  const total = (name: string): number | undefined => {
    if (!head) return table && 0;
    // Engines may leave a total out.
    const value = Number(head.summary[`total-${name}`]);
    return Number.isSafeInteger(value) ? value : undefined;
  };
  status.uuid = table?.metadata['table-uuid'];
  status.location = table?.metadata.location;
  status.rows = head ? rowCountOf(head)?.rows : total('records');
  status.files = total('data-files');
  status.sizeBytes = total('files-size');
  status.snapshotId = head?.['snapshot-id'].toString();
  status.snapshotTime = head && new Date(head['timestamp-ms']).toISOString();
}
