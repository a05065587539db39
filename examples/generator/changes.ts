/** Records for the upsert and CDC examples, which come back to each key about four times. */

const START_MS = Date.parse('2025-09-11T09:00:00Z');
const VISITS = 4;
const TYPES = { id: 'INTEGER', name: 'VARCHAR(255)', weight: 'FLOAT' };

export function* readings(count: number): Generator<object> {
  const keys = Math.ceil(count / VISITS);
  for (let index = 0; index < count; index++) {
    const key = index % keys;
    yield {
      event_id: `event-${key}`,
      value: index,
      event_time: new Date(START_MS + key).toISOString(),
    };
  }
}

/** Canal's messages: inserts, then updates, and last a delete of every tenth row. */
export function* changes(count: number, tables = 2): Generator<object> {
  const keys = Math.ceil(count / VISITS);
  for (let index = 0; index < count; index++) {
    const [id, visit] = [index % keys, Math.floor(index / keys)];
    const isDelete = visit === VISITS - 1 && id % 10 === 0;
    const type = visit === 0 ? 'INSERT' : 'UPDATE';
    yield {
      ...{ database: 'inventory', table: `shelf_${id % tables}`, type: isDelete ? 'DELETE' : type },
      ...{ isDdl: false, es: START_MS + index, pkNames: ['id'], mysqlType: TYPES },
      data: [{ id: String(id), name: `item ${id}`, weight: `${visit}.5` }],
      old: visit === 0 || isDelete ? null : [{ weight: `${visit - 1}.5` }],
    };
  }
}
