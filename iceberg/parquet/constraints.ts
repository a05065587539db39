/**
 * DuckDB writes every column as optional, and fixed[L] as binary of any length. This is the last
 * check before a file that breaks the table's schema would land.
 */
import { IcebergError } from '../errors.ts';
import { childrenOf, fixedLengthOf, isPrimitive, type Field, type Type } from '../spec/types.ts';
import { dottedName, structField } from './columns.ts';
import { quoteIdentifier, scanParquet } from './sql.ts';
import type { ColumnStatistics } from './statistics.ts';
import type { Workspace } from './workspace.ts';

interface Violation {
  message: string;
  /** True for a row that is at fault. */
  condition: string;
}

/** Reads the file only for what its statistics leave open. */
export async function checkConstraints(
  workspace: Workspace,
  fields: Field[],
  path: string,
  columns: ColumnStatistics[],
): Promise<void> {
  // A column without nulls has none in its parents either.
  const full = columns.filter((column) => column.nullCount === 0);
  const neverNull = new Set(full.flatMap(({ leaf }) => leaf.path.map((field) => field.id)));
  const suspects = fields.flatMap((field) =>
    violations(field, [], quoteIdentifier(field.name), neverNull),
  );
  if (suspects.length === 0) return;
  const tests = suspects.map(({ condition }) => `bool_or(${condition})`);
  const [found] = await workspace.rows(`SELECT ${tests.join(', ')} FROM ${scanParquet([path])}`);
  const violation = suspects.find((_, index) => found?.[index] === true);
  if (violation) throw new IcebergError('Invalid', violation.message);
}

function violations(
  field: Field,
  parents: Field[],
  value: string,
  neverNull: ReadonlySet<number>,
): Violation[] {
  const path = [...parents, field];
  const found: Violation[] = [];
  if (field.required && !neverNull.has(field.id)) {
    const message = `the required field ${dottedName(path)} is null`;
    found.push({ message, condition: `${value} IS NULL` });
  }
  const length = fixedLengthOf(field.type);
  if (length !== undefined) {
    const message = `a value of the field ${dottedName(path)} is not ${length} bytes long`;
    found.push({ message, condition: `octet_length(${value}) <> ${length}` });
  }
  for (const child of childrenOf(field.type)) {
    const items = itemsOf(field.type, child, value);
    const item = items === undefined ? structField(value, child.name) : `item${path.length}`;
    for (const { message, condition } of violations(child, path, item, neverNull)) {
      const inParent =
        items === undefined
          ? `${value} IS NOT NULL AND ${condition}`
          : `len(list_filter(${items}, lambda ${item}: ${condition})) > 0`;
      found.push({ message, condition: inParent });
    }
  }
  return found;
}

/** The list of a collection's elements, keys or values. */
function itemsOf(type: Type, child: Field, value: string): string | undefined {
  if (isPrimitive(type) || type.type === 'struct') return undefined;
  if (type.type === 'list') return value;
  return child.id === type['key-id'] ? `map_keys(${value})` : `map_values(${value})`;
}
