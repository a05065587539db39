import type { IcebergTable } from '../../crds/iceberg-table.ts';
import { SpecError } from '../../crds/problems.ts';
import type { Resources } from '../../crds/resources.ts';
import { tableDefinition, tableIdentifier } from '../../crds/table-definition.ts';
import { type Catalog, formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { ensureTable, findTable } from '../../iceberg/catalog/ensure.ts';
import { currentSchema } from '../../iceberg/spec/metadata.ts';
import { formatType } from '../../iceberg/spec/type-syntax.ts';
import {
  childrenOf,
  decimalOf,
  type Field,
  isPrimitive,
  type Type,
} from '../../iceberg/spec/types.ts';

/**
 * Loads the table, or creates it as declared.
 * @throws SpecError if the table exists but could not hold what is declared
 */
export async function openDeclaredTable(
  catalog: Catalog,
  resources: Resources,
  declared: IcebergTable,
): Promise<Table> {
  const identifier = tableIdentifier(declared);
  const name = formatIdentifier(identifier);
  const definition = tableDefinition(declared);
  if (!definition) {
    const found = await findTable(catalog, identifier);
    if (found) return found;
    const message = `the table ${name} does not exist; list its columns, and it will be created`;
    throw new SpecError([resources.problemAt(declared, ['spec'], message)]);
  }
  const table = await ensureTable(catalog, identifier, definition);
  const existing = currentSchema(table.metadata).fields;
  const problems = definition.schema.fields.flatMap((column, index) => {
    const found = namesake(existing, column);
    if (found && holds(found.type, column.type)) return [];
    const state = found
      ? `has "${column.name}" as ${formatType(found.type)}`
      : `has no column "${column.name}"`;
    const message = `the table ${name} ${state}; alter the table, or declare it as it is`;
    return [resources.problemAt(declared, ['spec', 'columns', index], message)];
  });
  if (problems.length > 0) throw new SpecError(problems);
  return table;
}

function namesake(fields: Field[], { name }: Field): Field | undefined {
  return fields.find((field) => field.name === name);
}

/** Whether the table's type is the declared one, or what another engine may have widened it to. */
function holds(actual: Type, declared: Type): boolean {
  if (!isPrimitive(actual) && !isPrimitive(declared)) {
    const fits = (part: Field): boolean => {
      const found = namesake(childrenOf(actual), part);
      return found !== undefined && holds(found.type, part.type);
    };
    return actual.type === declared.type && childrenOf(declared).every(fits);
  }
  const [wide, narrow] = [decimalOf(actual), decimalOf(declared)];
  if (wide && narrow) return wide.scale === narrow.scale && wide.precision >= narrow.precision;
  const change = `${formatType(declared)} to ${formatType(actual)}`;
  return (
    formatType(actual) === formatType(declared) ||
    ['int to long', 'float to double'].includes(change)
  );
}
