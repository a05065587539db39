/** A catalog that keeps each table's history of pointers as numbered files, under the folder in its `registry` property. */
import type { Catalog } from '../../iceberg/catalog/catalog.ts';
import type { CatalogKit } from '../../iceberg/catalog/custom.ts';
import type { TableName } from '../../iceberg/catalog/metastore/metastore.ts';

const DATABASE_MARK = '_database';
/** A dropped table's last pointer. */
const NOWHERE = '';

export default function createCatalog({
  properties,
  storage,
  IcebergError,
  catalogOver,
}: CatalogKit): Catalog {
  const { registry } = properties;
  if (registry === undefined)
    throw new IcebergError('Invalid', 'the property "registry" must name a folder');

  /** The paths below a folder, each as its parts. */
  const below = async (...path: string[]): Promise<string[][]> => {
    const folder = [registry, ...path].join('/');
    const paths: string[][] = [];
    for await (const { location } of storage.list(folder))
      paths.push(location.slice(folder.length + 1).split('/'));
    return paths;
  };
  const latest = async ({
    database,
    table,
  }: TableName): Promise<{ number: number; location: string }> => {
    const number = (await below(database, table)).reduce(
      (most, [name]) => Math.max(most, Number(name) || 0),
      0,
    );
    return {
      number,
      location:
        number === 0
          ? NOWHERE
          : String(await storage.read([registry, database, table, number].join('/'))),
    };
  };
  // Of the writers that race to create one file, one succeeds.
  const advance = async (
    name: TableName,
    from: string,
    to: string,
    refusal: 'AlreadyExists' | 'CommitConflict' | 'NotFound',
  ): Promise<void> => {
    const lost = new IcebergError(refusal, `${name.database}.${name.table} has changed`);
    const { number, location } = await latest(name);
    if (location !== from || from === to) throw lost;
    await storage
      .create([registry, name.database, name.table, number + 1].join('/'), Buffer.from(to))
      .catch((error: unknown) => {
        throw error instanceof IcebergError && error.code === 'AlreadyExists' ? lost : error;
      });
  };
  const locate = async (name: TableName): Promise<string | undefined> =>
    (await latest(name)).location || undefined;

  return catalogOver({
    listDatabases: async () =>
      (await below()).flatMap(([database = '', name]) => (name === DATABASE_MARK ? database : [])),
    findDatabase: async (database) =>
      (await storage.exists(`${registry}/${database}/${DATABASE_MARK}`)) ? {} : undefined,
    createDatabase: (database) =>
      storage.create(`${registry}/${database}/${DATABASE_MARK}`, Buffer.alloc(0)),
    async listTables(database) {
      const names = (await below(database)).flatMap(([table = '', number]) =>
        number === '1' ? table : [],
      );
      const locations = await Promise.all(names.map((table) => locate({ database, table })));
      return names.filter((_, index) => locations[index]);
    },
    locate,
    register: (name, first) => advance(name, NOWHERE, first.location, 'AlreadyExists'),
    swap: (name, expected, next) => advance(name, expected, next.location, 'CommitConflict'),
    unregister: async (name) => advance(name, (await latest(name)).location, NOWHERE, 'NotFound'),
  });
}
