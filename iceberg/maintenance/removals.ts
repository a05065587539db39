/** The two ways to choose rows that are to go: by a condition, and by their age. */
import type { Table } from '../catalog/catalog.ts';
import { IcebergError } from '../errors.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { inGroups, withColumns } from '../parquet/columns-of-files.ts';
import { FILE_NUMBER } from '../parquet/reader.ts';
import { quoteIdentifier } from '../parquet/sql.ts';
import { literalSql } from '../parquet/values.ts';
import type { Workspace } from '../parquet/workspace.ts';
import { compareLiterals, decodeLiteral } from '../spec/literal.ts';
import { currentSchema } from '../spec/metadata.ts';
import type { Field, Literal, PrimitiveType } from '../spec/types.ts';
import { DeleteIndex, isData } from '../table/delete-index.ts';
import type { Removal } from './compaction.ts';

const MS_PER_DAY = 86_400_000;
const TIME_TYPES: PrimitiveType[] = ['timestamptz', 'timestamp', 'date'];

/** Counts the rows of data files that meet a condition, deleted or not. It reads each file once. */
export class Matcher {
  readonly condition: string;
  readonly #counts = new Map<string, number>();

  constructor(condition: string) {
    this.condition = condition;
  }

  /** The data files with such a row. */
  async among(
    workspace: Workspace,
    table: Table,
    entries: ManifestEntry[],
  ): Promise<ManifestEntry[]> {
    const data = entries.filter(isData);
    const { fields } = currentSchema(table.metadata);
    for (const group of inGroups(data.filter(({ file }) => !this.#counts.has(file.path)))) {
      const files = group.map(({ file }) => file);
      const rows = await withColumns(workspace, { table, files, fields }, (sql) =>
        workspace.rows(
          `SELECT ${FILE_NUMBER}, count(*) FROM (${sql}) WHERE ${this.condition} GROUP BY 1`,
        ),
      );
      const counts = new Map(rows.map(([file, count]) => [Number(file), Number(count)]));
      files.forEach(({ path }, number) => this.#counts.set(path, counts.get(number) ?? 0));
    }
    return data.filter((entry) => this.countIn(entry) > 0);
  }

  countIn({ file }: ManifestEntry): number {
    return this.#counts.get(file.path) ?? 0;
  }
}

/** Leaves the rows in no live file. Equality deletes hold keys, so it applies them all too. */
export function erasureOf(matcher: Matcher): Removal {
  return {
    cause: 'delete',
    condition: matcher.condition,
    async select(workspace, table, entries) {
      const matching = new Set(await matcher.among(workspace, table, entries));
      const keys = entries.filter(({ file }) => file.content === 'equality-deletes');
      const index = new DeleteIndex(table.metadata, keys);
      const isWhole = (entry: ManifestEntry): boolean =>
        matcher.countIn(entry) === entry.file.recordCount;
      const due = entries.filter(
        (entry) => matching.has(entry) || (isData(entry) && index.reaching(entry).length > 0),
      );
      // Only a rewrite can count the rows that equality deletes have left.
      const isDropped = (entry: ManifestEntry): boolean =>
        isWhole(entry) && index.reaching(entry).length === 0;
      return {
        rewritten: due.filter((entry) => !isDropped(entry)),
        dropped: due.filter(isDropped),
      };
    },
  };
}

/** Undefined if the table has no such column. @throws Invalid if it holds no times */
export function retentionOf(
  { metadata }: Table,
  column: string,
  beforeMs: number,
): Removal | undefined {
  const field = currentSchema(metadata).fields.find(({ name }) => name === column);
  if (!field) return undefined;
  const type = TIME_TYPES.find((each) => each === field.type);
  if (!type) throw new IcebergError('Invalid', `the column ${column} is not a timestamp or a date`);
  // A date goes once all of its day is old enough.
  const cutoff = type === 'date' ? Math.floor(beforeMs / MS_PER_DAY) : BigInt(beforeMs) * 1000n;
  const matcher = new Matcher(`(${quoteIdentifier(column)} < ${literalSql(type, cutoff)})`);
  return {
    cause: 'retention',
    condition: matcher.condition,
    async select(workspace, table, entries) {
      const data = entries.filter(isData);
      const shareOf = (entry: ManifestEntry): Share =>
        shareBefore(entry, { ...field, type }, cutoff);
      const matching = await matcher.among(
        workspace,
        table,
        data.filter((entry) => shareOf(entry) === 'unknown'),
      );
      const isWhole = (entry: ManifestEntry): boolean =>
        shareOf(entry) === 'all' || matcher.countIn(entry) === entry.file.recordCount;
      return {
        rewritten: matching.filter((entry) => !isWhole(entry)),
        dropped: data.filter(isWhole),
      };
    },
  };
}

type Share = 'none' | 'all' | 'unknown';

/** As far as the file's metrics tell. A null is of no age, and stays. */
function shareBefore(
  { file }: ManifestEntry,
  { id, type }: Field & { type: PrimitiveType },
  cutoff: Literal,
): Share {
  const isBefore = (bound: Uint8Array | undefined): boolean | undefined =>
    bound && compareLiterals(type, decodeLiteral(type, bound), cutoff) < 0;
  const nulls = file.nullValueCounts.get(id);
  if (nulls === file.recordCount || isBefore(file.lowerBounds.get(id)) === false) return 'none';
  return nulls === 0 && isBefore(file.upperBounds.get(id)) ? 'all' : 'unknown';
}
