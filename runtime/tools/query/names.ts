/** Finds the table that each name in a query stands for. */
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
import { IcebergError } from '../../../iceberg/errors.ts';
import { quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import type { Catalogs } from '../../config/catalogs.ts';
import { descendants, parseSelect, SqlError } from '../../transform/sql/syntax-tree.ts';
import { SNAPSHOTS_SUFFIX } from './snapshots.ts';

/** A table as the SQL names it: `namespace.name`, or `outer.inner.name`. */
export interface Mention {
  qualifiers: string[];
  name: string;
  /** The name that DuckDB knows it by, which ignores case. */
  view: string;
}

interface Place {
  identifier: TableIdentifier;
  namespace: string;
  catalog: string;
}

const NAME = String.raw`(?:"(?:[^"]|"")*"|[^\s.,;()"/-]+)`;
const GAP = String.raw`(?:\s|--.*|/\*[^]*?\*/)*`;
const DOTTED = new RegExp(String.raw`^((?:${NAME}${GAP}\.${GAP})+)${NAME}`);
/** DuckDB's own, which no table can hide. */
const BUILT_IN = /^(?:information_schema|pg_catalog)$/i;

/** With the SQL to run, in which tables whose names differ only in case have views of their own. */
export async function mentionsIn(
  connection: DuckDBConnection,
  given: string,
): Promise<{ mentions: Mention[]; sql: string }> {
  const mentions = new Map<string, Mention>();
  const taken = new Set<string>();
  const renamed: { at: number; name: string }[] = [];
  for (const node of descendants(await parseSelect(connection, given))) {
    const { catalog_name: outer, schema_name: inner, table_name: name } = node;
    if (inner === undefined || name === undefined || BUILT_IN.test(inner)) continue;
    if (node.at_clause) throw new SqlError('to read the past, pass --as-of, --snapshot or --ref');
    const qualifiers = outer === undefined ? [inner] : [outer, inner];
    const key = JSON.stringify([qualifiers, name]);
    const view = taken.has(key.toLowerCase()) ? `${name} (${mentions.size})` : name;
    const mention = mentions.get(key) ?? { qualifiers, name, view };
    mentions.set(key, mention);
    taken.add(key.toLowerCase());
    const alias = node.alias === undefined ? ` AS ${quoteIdentifier(name)}` : '';
    if (mention.view !== name)
      renamed.push({ at: node.query_location ?? 0, name: quoteIdentifier(mention.view) + alias });
  }
  const sql = renamed
    .sort((a, b) => b.at - a.at)
    .reduce((text, { at, name }) => {
      const bytes = Buffer.from(text);
      const rest = bytes.toString('utf8', at);
      if (!DOTTED.test(rest)) throw new SqlError('two table names here differ only in case');
      return (
        bytes.toString('utf8', 0, at) + rest.replace(DOTTED, (_, start: string) => start + name)
      );
    }, given);
  return { mentions: [...mentions.values()], sql };
}

export function knownTables(resources: Resources): Place[] {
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

/** A declared table is sought in its own catalog, and any other in all. Another letter case comes last. */
export async function findMentioned(
  { resources, catalog: only }: { resources: Resources; catalog?: string | undefined },
  catalogs: Catalogs,
  { qualifiers, name }: Mention,
): Promise<Table> {
  const identifier = {
    namespace: qualifiers.flatMap((qualifier) => qualifier.split('.')),
    name: name.endsWith(SNAPSHOTS_SUFFIX) ? name.slice(0, -SNAPSHOTS_SUFFIX.length) : name,
  };
  const text = formatIdentifier(identifier);
  const isAllowed = ({ catalog }: Place): boolean => catalog === (only ?? catalog);
  const known = knownTables(resources).filter(isAllowed);
  const nameOf = (place: Place): string => formatIdentifier(place.identifier);
  const alike = known.filter((each) => nameOf(each).toLowerCase() === text.toLowerCase());
  const exact = alike.filter((each) => nameOf(each) === text);
  const anywhere = resources.catalogs
    .map(({ metadata }) => ({ identifier, namespace: metadata.namespace, catalog: metadata.name }))
    .filter(isAllowed);
  if (anywhere.length === 0 && only !== undefined)
    throw new SqlError(`the files hold no IcebergCatalog "${only}"`);
  for (const places of exact.length > 0 ? [exact] : [anywhere, alike]) {
    const table = await findOnly(catalogs, places, text);
    if (table) return table;
  }
  const hint =
    alike.length > 0 ? ' yet; frazil run creates it' : didYouMean(text, known.map(nameOf));
  throw new IcebergError('NotFound', `there is no table ${text}${hint}`);
}

/** @throws SqlError if the name could mean two tables */
async function findOnly(
  catalogs: Catalogs,
  places: Place[],
  text: string,
): Promise<Table | undefined> {
  const found = new Map<string, { table: Table; label: string }>();
  for (const { namespace, catalog, identifier } of places) {
    const table = await catalogs
      .open(namespace, catalog)
      .then((opened) => findTable(opened, identifier))
      // A catalog that the query does not need may be out of reach.
      .catch((error: unknown) => {
        if (found.size === 0) throw error;
      });
    const label = `${formatIdentifier(identifier)} in ${catalog}`;
    if (table) found.set(table.metadata['table-uuid'], { table, label });
  }
  const [first, ...others] = found.values();
  if (others.length === 0) return first?.table;
  const labels = [...found.values()].map(({ label }) => label).join(' or ');
  throw new SqlError(`${text} could be ${labels}; spell it exactly, or choose with --catalog`);
}
