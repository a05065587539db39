import { IcebergError } from '../iceberg/errors.ts';
import type { Properties } from '../iceberg/spec/metadata.ts';
import type { IcebergTable } from './iceberg-table.ts';
import { formatPath } from './problems.ts';
import { layOutTable } from './table-layout.ts';
import type { TableLayout } from './table-layout.ts';

export function tableIdentifier(table: IcebergTable): { namespace: string[]; name: string } {
  return {
    namespace: table.spec.namespace.split('.'),
    name: table.spec.name ?? table.metadata.name.replaceAll(/[-.]/g, '_'),
  };
}

/** What to create the table with; undefined if it declares no columns, and so must exist already. */
export function tableDefinition(
  table: IcebergTable,
): (TableLayout & { properties: Properties }) | undefined {
  const { columns, properties } = table.spec;
  if (!columns) return undefined;
  const layout = layOutTable({ ...table.spec, columns }, (path, message) => {
    throw new IcebergError('Invalid', `${formatPath(['spec', ...path])}: ${message}`);
  });
  return { ...layout, properties: { ...properties } };
}
