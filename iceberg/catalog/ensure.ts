import { hasCode, IcebergError, unlessMissing } from '../errors.ts';
import {
  type Catalog,
  formatIdentifier,
  type Table,
  type TableDefinition,
  type TableIdentifier,
} from './catalog.ts';

export function findTable(
  catalog: Catalog,
  identifier: TableIdentifier,
): Promise<Table | undefined> {
  return unlessMissing(catalog.loadTable(identifier));
}

/** @throws Rejected if the table was dropped, or its name is now another's */
export async function reloadTable(
  catalog: Catalog,
  { identifier, metadata }: Table,
): Promise<Table> {
  const table = await findTable(catalog, identifier);
  if (table?.metadata['table-uuid'] === metadata['table-uuid']) return table;
  throw new IcebergError('Rejected', `${formatIdentifier(identifier)} was dropped or replaced`);
}

/** Loads a table, or creates it and its namespaces. It asks for nothing that it does not need. */
export async function ensureTable(
  catalog: Catalog,
  identifier: TableIdentifier,
  definition: TableDefinition,
): Promise<Table> {
  const existing = await findTable(catalog, identifier);
  if (existing) return existing;
  try {
    return await within(catalog, identifier.namespace, () =>
      catalog.createTable(identifier, definition),
    );
  } catch (error) {
    // Catalogs report a lost race in many ways, and an answer may be lost.
    const created = await findTable(catalog, identifier);
    if (created) return created;
    throw error;
  }
}

/** Creates something in a namespace, and the namespace first if it proves to be missing. */
async function within<T>(
  catalog: Catalog,
  namespace: string[],
  create: () => Promise<T>,
): Promise<T> {
  try {
    return await create();
  } catch (error) {
    if (!hasCode(error, 'NotFound') || namespace.length === 0) throw error;
  }
  await createNamespace(catalog, namespace);
  return create();
}

export async function ensureNamespace(catalog: Catalog, namespace: string[]): Promise<void> {
  if (namespace.length > 0 && !(await catalog.namespaceExists(namespace)))
    await createNamespace(catalog, namespace);
}

async function createNamespace(catalog: Catalog, namespace: string[]): Promise<void> {
  try {
    await within(catalog, namespace.slice(0, -1), () => catalog.createNamespace(namespace));
  } catch (error) {
    const lostRace =
      hasCode(error, 'AlreadyExists') ||
      (await catalog.namespaceExists(namespace).catch(() => false));
    if (!lostRace) throw error;
  }
}
