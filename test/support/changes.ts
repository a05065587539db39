/** CDC messages, as Canal and Debezium send them. */

export const PRODUCT = { id: 'INTEGER', name: 'VARCHAR(255)', weight: 'FLOAT' };

export function canal(
  type,
  data,
  { table = 'products', types = PRODUCT, key = ['id'], ...more } = {},
) {
  return {
    database: 'inventory',
    table,
    type,
    isDdl: false,
    pkNames: key,
    mysqlType: types,
    data,
    ...more,
  };
}

export function ddl(sql, more = {}) {
  return canal('ALTER', null, { isDdl: true, sql, types: null, key: null, ...more });
}

/** `fields` maps names to Kafka Connect's types, or to whole schemas. */
export function struct(fields) {
  const members = Object.entries(fields).map(([field, type]) => ({
    field,
    optional: true,
    ...(typeof type === 'string' ? { type } : type),
  }));
  return { type: 'struct', fields: members };
}

/** With `fields` it has the schema envelope. */
export function debezium(
  op,
  { before = null, after = null, table = 'products', fields = undefined, time = undefined },
) {
  const payload = { before, after, op, source: { db: 'inventory', table, ts_ms: time } };
  return fields
    ? { schema: struct({ before: struct(fields), after: struct(fields), op: 'string' }), payload }
    : payload;
}

export function dynamicSink(dynamic = {}, more = {}) {
  const patterns = {
    catalogRef: { name: 'lake' },
    namespace: '${database}',
    table: '${table}',
    ...dynamic,
  };
  return { name: 'tables', iceberg: { dynamic: patterns, mode: 'upsert', ...more } };
}
