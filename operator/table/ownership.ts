/** Which of a namespace's IcebergTables has a table, when several name it. */
import { textAt } from '../../crds/plain-data.ts';
import type { TableDetails } from '../../crds/status.ts';
import { defaultTableName } from '../../crds/table-definition.ts';
import type { Stored } from '../controller/reconciler.ts';
import type { Cache } from '../kube/cache.ts';
import { catalogOfTable } from '../usage.ts';

type StoredTable = Stored<TableDetails>;

/**
 * The one that holds the table already, or else the oldest; undefined if that is `object` itself.
 * @param uuid finds also those that reach the table through another IcebergCatalog
 */
export function rivalOf(
  tables: Cache<StoredTable>,
  object: StoredTable,
  uuid: string | undefined,
): StoredTable | undefined {
  const [catalog, name] = [catalogOfTable(object), tableNameOf(object)];
  const isSame = (other: StoredTable): boolean =>
    (tableNameOf(other) === name && catalogOfTable(other) === catalog) ||
    (uuid !== undefined && other.status?.uuid === uuid);
  // Times are in whole seconds; within one, the cache's order is that of arrival.
  const [first] = tables
    .list(object.metadata.namespace)
    .filter(isSame)
    .sort((a, b) => Number(holds(b)) - Number(holds(a)) || createdAt(a) - createdAt(b));
  return first?.metadata.name === object.metadata.name ? undefined : first;
}

/** From the unchecked spec, since an invalid edit does not give the table up. */
function tableNameOf(table: StoredTable): string {
  const name = textAt(table, ['spec', 'name']) ?? defaultTableName(table.metadata.name);
  return `${textAt(table, ['spec', 'namespace']) ?? ''}.${name}`;
}

function holds(table: StoredTable): boolean {
  return table.status?.uuid !== undefined && table.status.table === tableNameOf(table);
}

function createdAt(table: StoredTable): number {
  return Date.parse(textAt(table, ['metadata', 'creationTimestamp']) ?? '');
}
