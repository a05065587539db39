import { BadRecord } from '../../model/bad-record.ts';
import {
  expand,
  type Json,
  type JsonObject,
  numberOf,
  parseObject,
  spell,
  textOf,
} from '../json/tree.ts';
import { fieldOf } from '../shapes.ts';
import {
  type Change,
  type ChangeFormat,
  convert,
  declare,
  type Declared,
  type Message,
  SchemaCache,
} from './message.ts';
import { renamesIn } from './mysql-ddl.ts';
import { binaryConversion, columnType } from './mysql-types.ts';

const TYPE_MAPS = ['mysqlType', 'sqlType'];
const WRITES = ['INSERT', 'UPDATE', 'INIT'];

export class CanalFormat implements ChangeFormat {
  readonly #schemas = new SchemaCache<Declared | undefined>();

  read(value: Buffer): Message | undefined {
    const message = parseObject(value, TYPE_MAPS);
    const type = textOf(message.get('type'))?.toUpperCase();
    if (type === undefined) throw malformed('it has no "type"');
    const origin = {
      database: textOf(message.get('database')),
      table: textOf(message.get('table')),
    };
    const time = numberOf(message.get('es'));
    if (type === 'TRUNCATE') return { origin, time, changes: [{ op: 'truncate', row: new Map() }] };
    if (message.get('isDdl') === true)
      return { origin, time, changes: [], renames: renamesIn(textOf(message.get('sql')) ?? '') };
    if (/^(QUERY|TIDB_WATERMARK|M?HEARTBEAT)$/.test(type)) return undefined;
    if (type !== 'DELETE' && !WRITES.includes(type))
      throw malformed('its "type" is not INSERT, UPDATE or DELETE');

    const rows = rowsOf(message.get('data'));
    const declared = this.#declaredIn(message, rows[0]);
    const changes = changesOf(type, rows, message.get('old') ?? null);
    for (const { row } of changes) convert(row, declared?.conversions);
    return { origin, time, changes, declared, key: keyOf(message), isSnapshot: type === 'INIT' };
  }

  #declaredIn(message: JsonObject, row: JsonObject | undefined): Declared | undefined {
    const maps = TYPE_MAPS.map((name) => message.get(name) ?? null);
    const present = [...(row?.keys() ?? [])];
    return this.#schemas.get(`${spell(maps)}${present.join()}`, () => {
      const [mysql = new Map<string, Json>(), jdbc = new Map<string, Json>()] = maps.map(expand);
      if (mysql.size + jdbc.size === 0) return undefined;
      const fields = [...new Set([...mysql.keys(), ...jdbc.keys(), ...present])].map((name) =>
        fieldOf(name, columnType(textOf(mysql.get(name)), numberOf(jdbc.get(name)))),
      );
      return declare(fields, fields.flatMap(binaryConversion));
    });
  }
}

function malformed(problem: string): BadRecord {
  return new BadRecord('Malformed', `not a Canal message: ${problem}`);
}

function rowsOf(list: Json | undefined): JsonObject[] {
  if (Array.isArray(list) && list.every((row) => row instanceof Map)) return list;
  throw malformed('"data" is not a list of rows');
}

function keyOf(message: JsonObject): string[] {
  const names = message.get('pkNames');
  return Array.isArray(names) ? names.flatMap((name) => textOf(name) ?? []) : [];
}

/** `old` has just the columns that changed. */
function changesOf(type: string, rows: JsonObject[], old: Json): Change[] {
  const changes = rows.map((row): Change => ({ op: type === 'DELETE' ? 'delete' : 'write', row }));
  if (type !== 'UPDATE' || !Array.isArray(old) || old.length === 0) return changes;
  if (old.length !== rows.length) throw malformed('"old" and "data" differ in length');
  return rows.flatMap((row, index): Change[] => {
    const before = old[index];
    const retraction: Change[] =
      before instanceof Map ? [{ op: 'retract', row: new Map([...row, ...before]) }] : [];
    return [...retraction, { op: 'write', row }];
  });
}
