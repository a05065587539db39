/** Runs one SELECT over the tables that it names. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { didYouMean } from '../../../crds/nearest.ts';
import { deadLetterTable, ledgerCatalogName, ledgerTable } from '../../../crds/pipeline-tables.ts';
import type { Resources } from '../../../crds/resources.ts';
import { tableIdentifier } from '../../../crds/table-definition.ts';
import {
  formatIdentifier,
  type Table,
  type TableIdentifier,
} from '../../../iceberg/catalog/catalog.ts';
import { findTable } from '../../../iceberg/catalog/ensure.ts';
import { IcebergError, messageOf } from '../../../iceberg/errors.ts';
import { quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import { Catalogs } from '../../config/catalogs.ts';
import { Engine } from '../../transform/engine/engine.ts';
import { descendants, parseSelect, SqlError } from '../../transform/sql/syntax-tree.ts';
import { selectTable, type TimeTravel } from './reading.ts';
import { selectSnapshots, SNAPSHOTS_SUFFIX } from './snapshots.ts';
import { type Plain, toPlain } from './values.ts';

export interface QueryRequest extends TimeTravel {
  resources: Resources;
  warehouse?: string | undefined;
  sql: string;
}

export interface QueryResult {
  columns: string[];
  /** Batches of rows, read as they are asked for. */
  batches: AsyncIterable<Plain[][]>;
}

/** A table's name as the SQL has it: `namespace.name`, or `outer.inner.name`. */
interface Mention {
  qualifiers: string[];
  name: string;
}

interface KnownTable {
  identifier: TableIdentifier;
  namespace: string;
  catalog: string;
}

/** @throws SqlError */
export async function runQuery(
  request: QueryRequest,
  consume: (result: QueryResult) => Promise<void>,
): Promise<void> {
  const catalogs = new Catalogs(request.resources, request.warehouse);
  const engine = await Engine.open();
  try {
    await engine.use(async (connection) => {
      const readable: string[][] = [];
      for (const mention of await mentionsIn(connection, request.sql)) {
        const table = await findMentioned(request.resources, catalogs, mention);
        const { sql, localPaths } = mention.name.endsWith(SNAPSHOTS_SUFFIX)
          ? { sql: selectSnapshots(table.metadata), localPaths: [] }
          : await selectTable(table, engine.directory, request);
        await createView(connection, mention, sql);
        readable.push(localPaths);
      }
      await engine.confine(readable.flat());
      await consume(await execute(connection, request));
    });
  } finally {
    await catalogs.close();
    await engine.close();
  }
}

async function mentionsIn(connection: DuckDBConnection, sql: string): Promise<Mention[]> {
  const mentions = new Map<string, Mention>();
  for (const node of descendants(await parseSelect(connection, sql))) {
    const { catalog_name: outer, schema_name: inner, table_name: name } = node;
    if (inner === undefined || name === undefined) continue;
    if (node.at_clause) throw new SqlError('to read the past, pass --as-of, --snapshot or --ref');
    const qualifiers = outer === undefined ? [inner] : [outer, inner];
    mentions.set(JSON.stringify([qualifiers, name]).toLowerCase(), { qualifiers, name });
  }
  return [...mentions.values()];
}

function knownTables(resources: Resources): KnownTable[] {
  const declared = resources.tables.map((table) => ({
    identifier: tableIdentifier(table),
    namespace: table.metadata.namespace,
    catalog: table.spec.catalogRef.name,
  }));
  const kept = resources.pipelines.flatMap((pipeline) =>
    [ledgerTable(pipeline), deadLetterTable(pipeline)].map(({ identifier }) => ({
      identifier,
      namespace: pipeline.metadata.namespace,
      catalog: ledgerCatalogName(resources, pipeline),
    })),
  );
  return [...declared, ...kept];
}

/** A declared table is sought in its own catalog, and any other in each catalog in turn. */
async function findMentioned(
  resources: Resources,
  catalogs: Catalogs,
  mention: Mention,
): Promise<Table> {
  const { qualifiers, name } = mention;
  const identifier = {
    namespace: qualifiers.flatMap((qualifier) => qualifier.split('.')),
    name: name.endsWith(SNAPSHOTS_SUFFIX) ? name.slice(0, -SNAPSHOTS_SUFFIX.length) : name,
  };
  const text = formatIdentifier(identifier);
  const known = knownTables(resources);
  const declared = known.filter(
    (each) => formatIdentifier(each.identifier).toLowerCase() === text.toLowerCase(),
  );
  const anywhere = resources.catalogs.map(({ metadata }) => ({
    identifier,
    namespace: metadata.namespace,
    catalog: metadata.name,
  }));
  for (const place of declared.length > 0 ? declared : anywhere) {
    const table = await findTable(
      await catalogs.open(place.namespace, place.catalog),
      place.identifier,
    );
    if (table) return table;
  }
  const names = known.map((each) => formatIdentifier(each.identifier));
  const hint = declared.length > 0 ? ' yet; frazil run creates it' : didYouMean(text, names);
  throw new IcebergError('NotFound', `there is no table ${text}${hint}`);
}

async function createView(
  connection: DuckDBConnection,
  mention: Mention,
  sql: string,
): Promise<void> {
  const qualifiers = mention.qualifiers.map(quoteIdentifier);
  if (qualifiers.length > 1)
    await connection.run(`ATTACH IF NOT EXISTS ':memory:' AS ${qualifiers[0] ?? ''}`);
  const schema = qualifiers.join('.');
  await connection.run(`CREATE SCHEMA IF NOT EXISTS ${schema}`);
  await connection.run(`CREATE VIEW ${schema}.${quoteIdentifier(mention.name)} AS ${sql}`);
}

async function execute(
  connection: DuckDBConnection,
  { sql, resources }: QueryRequest,
): Promise<QueryResult> {
  const refuse = (error: unknown): never => {
    const names = knownTables(resources).map(({ identifier }) => formatIdentifier(identifier));
    const missing = /^Catalog Error: Table with name .* does not exist/.exec(messageOf(error));
    throw new SqlError(
      missing ? `${missing[0]}. The tables are ${names.join(', ')}` : messageOf(error),
    );
  };
  // Not streamed: a stream that fails half way just ends, as if the rows had run out.
  const result = await connection.run(sql).catch(refuse);
  const types = result.columnTypes();
  async function* batches(): AsyncGenerator<Plain[][]> {
    for await (const rows of result.yieldRows()) {
      yield rows.map((row) => types.map((type, index) => toPlain(row[index] ?? null, type)));
    }
  }
  return { columns: result.deduplicatedColumnNames(), batches: batches() };
}
