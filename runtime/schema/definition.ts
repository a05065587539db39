/** A dynamic table's first definition, and the key that its rows are matched by. */
import type { DynamicSpec, IcebergSinkSpec } from '../../crds/iceberg-sink.ts';
import { layOutTable } from '../../crds/table-layout.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { currentSchema } from '../../iceberg/spec/metadata.ts';
import type { TableDefinition } from '../../iceberg/spec/new-metadata.ts';
import { formatType } from '../../iceberg/spec/type-syntax.ts';
import { isPrimitive } from '../../iceberg/spec/types.ts';
import { BadRecord } from '../model/bad-record.ts';
import { primaryKeyOf } from '../transform/sql/upserts.ts';
import { byName, lower } from './fields.ts';
import type { Fitting } from './fitting.ts';
import type { Misfits } from './misfits.ts';

/** @throws BadRecord */
export function definitionOf(
  { fields, history }: Fitting,
  { list: { table }, written }: Misfits,
  { iceberg, dynamic }: { iceberg: IcebergSinkSpec; dynamic: DynamicSpec },
): TableDefinition {
  const refuse = (problem: string): never => {
    throw new BadRecord('NoTable', `${table} cannot be created: ${problem}`);
  };
  if (fields.length === 0) refuse('its records have no field with a value');
  const isUpsert = iceberg.mode === 'upsert';
  const wanted =
    dynamic.primaryKey ?? (isUpsert ? (written.find(({ key }) => key.length > 0)?.key ?? []) : []);
  const primaryKey = wanted.map((name) => byName(fields).get(lower(name))?.name ?? name);
  if (isUpsert && primaryKey.length === 0 && !dynamic.allColumnsAsKey)
    refuse('the source gives no key; set primaryKey or allColumnsAsKey');

  const columns = fields.map(({ name, type }) => ({
    name,
    type: formatType(type),
    required: primaryKey.includes(name),
  }));
  const layout = layOutTable(
    { columns, primaryKey, partitionBy: dynamic.partitionBy },
    ([list], problem) => {
      if (list === 'primaryKey') refuse(problem);
    },
  );
  return {
    ...layout,
    properties: {
      ...(isUpsert && { 'write.upsert.enabled': 'true' }),
      ...dynamic.properties,
      ...history.edits,
    },
  };
}

/** Identifier fields cannot be null, so a key of all the columns is not written as those. */
export function keyOf(
  { metadata }: Table,
  { dynamic }: IcebergSinkSpec,
  computed: ReadonlySet<string>,
): string[] {
  const schema = currentSchema(metadata);
  const key = primaryKeyOf(schema);
  if (key.length > 0 || !dynamic?.allColumnsAsKey) return key;
  const given = schema.fields.filter(({ name }) => !computed.has(lower(name)));
  return given.every(({ type }) => isPrimitive(type)) ? given.map(({ name }) => name) : [];
}
