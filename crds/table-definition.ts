import { IcebergError } from '../iceberg/errors.ts';
import { LAYOUT_PARTS, type TableDeclaration } from '../iceberg/spec/declaration.ts';
import type { Properties } from '../iceberg/spec/metadata.ts';
import { type IcebergTable, OWN_PROPERTY_PREFIX } from './iceberg-table.ts';
import { formatPath } from './problems.ts';
import { layOutTable } from './table-layout.ts';
import type { TableLayout } from './table-layout.ts';

export const CLAIM_PREFIX = `${OWN_PROPERTY_PREFIX}declared/`;

export function defaultTableName(resourceName: string): string {
  return resourceName.replaceAll(/[-.]/g, '_');
}

export function tableIdentifier(table: IcebergTable): { namespace: string[]; name: string } {
  return {
    namespace: table.spec.namespace.split('.'),
    name: table.spec.name ?? defaultTableName(table.metadata.name),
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

/** What to keep the table at; undefined if it declares no columns, and so is taken as it is. */
export function tableDeclaration(table: IcebergTable): TableDeclaration | undefined {
  const definition = tableDefinition(table);
  if (!definition) return undefined;
  const { metadata, spec } = table;
  const renames = spec.columns?.flatMap(({ name, renamedFrom }) =>
    renamedFrom === undefined ? [] : [[name, renamedFrom] as const],
  );
  return {
    ...definition,
    formatVersion: spec.formatVersion,
    claimProperty: `${CLAIM_PREFIX}${metadata.namespace}/${metadata.name}`,
    formerNames: new Map(renames),
    stated: LAYOUT_PARTS.filter((part) => spec[part] !== undefined),
  };
}
