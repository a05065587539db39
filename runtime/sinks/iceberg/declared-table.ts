import type { IcebergTable } from '../../../crds/iceberg-table.ts';
import { SpecError } from '../../../crds/problems.ts';
import type { Resources } from '../../../crds/resources.ts';
import { tableDeclaration, tableIdentifier } from '../../../crds/table-definition.ts';
import { type Catalog, formatIdentifier, type Table } from '../../../iceberg/catalog/catalog.ts';
import { ensureTable, findTable } from '../../../iceberg/catalog/ensure.ts';
import { firstDefinition } from '../../../iceberg/table/evolution/plan.ts';
import { evolveTable } from '../../../iceberg/table/evolve.ts';

/**
 * Loads the table, and creates or evolves it as declared, just as the operator would.
 * @throws SpecError if that would lose data
 */
export async function openDeclaredTable(
  catalog: Catalog,
  resources: Resources,
  declared: IcebergTable,
): Promise<Table> {
  const identifier = tableIdentifier(declared);
  const name = formatIdentifier(identifier);
  const declaration = tableDeclaration(declared);
  if (!declaration) {
    const found = await findTable(catalog, identifier);
    if (found) return found;
    const message = `the table ${name} does not exist; list its columns, and it will be created`;
    throw new SpecError([resources.problemAt(declared, ['spec'], message)]);
  }
  const existing = await ensureTable(catalog, identifier, firstDefinition(declaration));
  const { table, refusals } = await evolveTable(catalog, existing, declaration);
  if (refusals.length === 0) return table;
  const problems = refusals.map(({ column, message }) => {
    const index = declaration.schema.fields.findIndex((field) => field.name === column);
    const path = ['spec', 'columns', ...(index < 0 ? [] : [index])];
    return resources.problemAt(declared, path, `in the table ${name}, ${message}`);
  });
  throw new SpecError(problems);
}
