/** Runs one SELECT over the tables that it names. */
import { type DuckDBConnection, DuckDBTypeId } from '@duckdb/node-api';
import type { Resources } from '../../../crds/resources.ts';
import { formatSize } from '../../../crds/units.ts';
import { formatIdentifier, type Table } from '../../../iceberg/catalog/catalog.ts';
import { isOutOfMemory, messageOf } from '../../../iceberg/errors.ts';
import { quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import type { AsOf } from '../../../iceberg/table/scan.ts';
import { Catalogs } from '../../config/catalogs.ts';
import type { Progress } from '../../model/progress.ts';
import { Engine } from '../../transform/engine/engine.ts';
import { stopClock } from '../../transform/sql/clock.ts';
import { SqlError } from '../../transform/sql/syntax-tree.ts';
import { queryDiskBytes, querySettings } from '../limits.ts';
import { findMentioned, knownTables, type Mention, mentionsIn } from './names.ts';
import { PLANNING_SETTINGS, scansOf, type TableScan } from './plan.ts';
import { predicateOf } from './predicates.ts';
import { type Need, Scan } from './scan.ts';
import { selectSnapshots, SNAPSHOTS_SUFFIX } from './snapshots.ts';
import { type Plain, toPlain } from './values.ts';

export interface QueryRequest extends AsOf {
  resources: Resources;
  warehouse?: string | undefined;
  /** The only IcebergCatalog to look in. */
  catalog?: string | undefined;
  memoryBytes?: number | undefined;
  progress?: Progress | undefined;
  sql: string;
}

export interface QueryResult {
  columns: string[];
  /** For each column, whether its type is text. Times and the like are given as text too. */
  isText: boolean[];
  /** Batches of rows, computed as they are asked for. */
  batches: AsyncIterable<Plain[][]>;
}

interface View {
  mention: Mention;
  table: Table;
  /** Undefined for a list of snapshots. */
  scan: Scan | undefined;
}

/** @throws SqlError */
export async function runQuery(
  request: QueryRequest,
  consume: (result: QueryResult) => Promise<void>,
): Promise<void> {
  const catalogs = new Catalogs(request.resources, request.warehouse);
  // A filter such as `ts < now()` must mean the same when files are chosen and when they are read.
  const now = new Date();
  let engine: Engine | undefined;
  try {
    request.progress?.(() => 'finding the files');
    const { views, sql } = await planQuery(request, catalogs, now);
    const spillBytes = checkDisk(views);
    engine = await Engine.open(querySettings(request.memoryBytes, spillBytes));
    const opened = engine;
    await opened.use(async (connection) => {
      await opened.confine(
        await createViews(connection, views, opened.directory, request.progress),
      );
      await stopClock(connection, now);
      request.progress?.(() => 'running the query');
      await consume(await execute(connection, sql));
    });
  } finally {
    await catalogs.close();
    await engine?.close();
  }
}

/** Has DuckDB plan the query over empty tables, and chooses each one's files by that plan. */
async function planQuery(
  request: QueryRequest,
  catalogs: Catalogs,
  now: Date,
): Promise<{ views: View[]; sql: string }> {
  const engine = await Engine.open(PLANNING_SETTINGS);
  try {
    await engine.confine();
    return await engine.use(async (connection) => {
      const { mentions, sql } = await mentionsIn(connection, request.sql);
      const views: View[] = [];
      for (const mention of mentions) {
        const table = await findMentioned(request, catalogs, mention);
        const scan = mention.name.endsWith(SNAPSHOTS_SUFFIX) ? undefined : new Scan(table, request);
        const empty =
          (await scan?.select(engine.directory))?.sql ?? selectSnapshots(table.metadata);
        await create(connection, 'TABLE', mention, empty);
        views.push({ mention, table, scan });
      }
      await stopClock(connection, now);
      const statement = await connection.prepare(sql).catch((error: unknown) => {
        throw bindingError(error, request.resources);
      });
      statement.destroySync();
      const scans = await scansOf(connection, sql);
      for (const { mention, scan } of views)
        await scan?.plan(scans && needOf(scan, scans.filter(isOf(mention))));
      return { views, sql };
    });
  } finally {
    await engine.close();
  }
}

function isOf({ qualifiers, view }: Mention): (scan: TableScan) => boolean {
  const name = [...['memory', ...qualifiers].slice(-2), view].join('\0').toLowerCase();
  return ({ node: { function_data: { catalog, schema, table } = {} } }) =>
    [catalog, schema, table].join('\0').toLowerCase() === name;
}

/** A query may scan a table several times, or not at all. */
function needOf({ schema: { fields } }: Scan, scans: TableScan[]): Need {
  const indexes = scans.flatMap(({ node }) => node.column_indexes ?? []);
  const most = Math.max(0, ...scans.map(({ limit }) => limit ?? Infinity));
  return {
    predicate: { op: 'or', parts: scans.map((scan) => predicateOf(scan, fields)) },
    fields: indexes.flatMap(({ index }) => fields[Number(index)] ?? []),
    limit: most,
  };
}

function bytesOf(views: View[], figure: 'bytes' | 'copiedBytes'): number {
  return views.reduce((sum, { scan }) => sum + (scan?.[figure] ?? 0), 0);
}

/** Returns the room that is left. */
function checkDisk(views: View[]): number {
  const [needed, room] = [bytesOf(views, 'bytes'), queryDiskBytes()];
  if (needed <= room) return room - needed;
  throw new Error(
    `the query needs ${formatSize(needed)} of the tables on local disk, and may use ${formatSize(room)}; ` +
      'filter by a partition column, select fewer columns, or set TMPDIR to a larger disk',
  );
}

/** Returns the files that they read. */
async function createViews(
  connection: DuckDBConnection,
  views: View[],
  directory: string,
  progress: Progress | undefined,
): Promise<string[]> {
  const total = formatSize(bytesOf(views, 'bytes'));
  progress?.(() => `fetching ${formatSize(bytesOf(views, 'copiedBytes'))} of ${total}`);
  const paths: string[][] = [];
  for (const { mention, table, scan } of views) {
    const selection = await scan?.select(directory);
    await create(connection, 'VIEW', mention, selection?.sql ?? selectSnapshots(table.metadata));
    paths.push(selection?.localPaths ?? []);
  }
  return paths.flat();
}

async function create(
  connection: DuckDBConnection,
  kind: 'TABLE' | 'VIEW',
  mention: Mention,
  sql: string,
): Promise<void> {
  const qualifiers = mention.qualifiers.map(quoteIdentifier);
  if (qualifiers.length > 1)
    await connection.run(`ATTACH IF NOT EXISTS ':memory:' AS ${qualifiers[0] ?? ''}`);
  const schema = qualifiers.join('.');
  await connection.run(`CREATE SCHEMA IF NOT EXISTS ${schema}`);
  await connection.run(`CREATE ${kind} ${schema}.${quoteIdentifier(mention.view)} AS ${sql}`);
}

function bindingError(error: unknown, resources: Resources): SqlError {
  const names = knownTables(resources).map(({ identifier }) => formatIdentifier(identifier));
  const missing = /^Catalog Error: Table with name .* does not exist/.exec(messageOf(error));
  return new SqlError(
    missing ? `${missing[0]}. The tables are ${names.join(', ')}` : messageOf(error),
  );
}

function refuse(error: unknown): never {
  if (!isOutOfMemory(error)) throw new SqlError(messageOf(error));
  const [cause = ''] = messageOf(error).split('\n');
  throw new Error(
    `the query needs more memory or disk than it may use; narrow it, or raise --memory. ${cause}`,
  );
}

async function execute(connection: DuckDBConnection, sql: string): Promise<QueryResult> {
  // A stream that fails just ends, as if the rows had run out. Only its transaction tells.
  await connection.run('BEGIN');
  const result = await connection.stream(sql).catch(refuse);
  const types = result.columnTypes();
  async function* batches(): AsyncGenerator<Plain[][]> {
    for await (const chunk of result) {
      const rows = chunk
        .getRows()
        .map((row) => types.map((type, at) => toPlain(row[at] ?? null, type)));
      yield rows;
      // The garbage collector does not know how much a chunk holds.
      chunk.reset();
    }
    await connection.run('SELECT 1').catch(() => findFailure(connection, sql).catch(refuse));
  }
  const isText = types.map(({ typeId }) =>
    [DuckDBTypeId.VARCHAR, DuckDBTypeId.ENUM].includes(typeId),
  );
  return { columns: result.deduplicatedColumnNames(), isText, batches: batches() };
}

/** Runs the query again for its error, and keeps no row. */
async function findFailure(connection: DuckDBConnection, sql: string): Promise<never> {
  await connection.run('ROLLBACK');
  await connection.run('SELECT bit_xor(hash(t)) FROM query($1) AS t', [sql]);
  throw new Error('the query failed after the rows above, and gave no reason');
}
