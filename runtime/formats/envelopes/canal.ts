import type { Field } from '../../../iceberg/spec/types.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Op } from '../../model/rows.ts';
import { asObject, itemsIn, MemberPicker, namesIn, textIn } from '../json/outline.ts';
import { numberOf, parseObject, textOf } from '../json/tree.ts';
import { fieldOf } from '../shapes.ts';
import {
  type Changes,
  declare,
  type Declared,
  type Envelope,
  fieldsUnder,
  type JsonRecord,
  mergeRows,
  type Row,
  SchemaCache,
  TRUNCATION,
} from './message.ts';
import { renamesIn } from './mysql-ddl.ts';
import { binaryConversion, columnType } from './mysql-types.ts';

const TEXTS = ['type', 'database', 'table', 'es', 'isDdl', 'sql'] as const;
const OPS_BY_TYPE = new Map<string, Op>([
  ['INSERT', 'insert'],
  ['INIT', 'insert'],
  ['UPDATE', 'update'],
  ['DELETE', 'delete'],
]);

export class CanalEnvelope implements Envelope {
  readonly #members = new MemberPicker([
    'data',
    'old',
    'pkNames',
    'mysqlType',
    'sqlType',
    ...TEXTS,
  ]);
  readonly #schemas = new SchemaCache<Declared | undefined>();

  read(record: JsonRecord): Changes | undefined {
    const members = this.#members.pick(record.value);
    const { data, old, pkNames, mysqlType, sqlType, database, table, es, isDdl, sql } = members;
    const type = members.type.text?.toUpperCase();
    if (type === undefined) throw malformed('it has no "type"');
    const [origin, time] = [{ database: database.text, table: table.text }, es.number];
    if (type === 'TRUNCATE') return { origin, time, rows: [TRUNCATION] };
    if (isDdl.text === 'true')
      return { origin, time, rows: [], renames: renamesIn(sql.text ?? '') };
    if (/^(QUERY|TIDB_WATERMARK|M?HEARTBEAT)$/.test(type)) return undefined;

    const op = opOf(type);
    const images = itemsIn(data.value);
    if (!images?.every(asObject)) throw malformed('"data" is not a list of rows');
    const declared =
      this.#declaredBy([mysqlType.object, sqlType.object], images[0]) ?? record.declared;
    const rows = rowsOf(op, images, itemsIn(old.value) ?? []);
    for (const row of rows) row.bytes = declared?.convert(row.bytes) ?? row.bytes;
    return {
      origin,
      time,
      rows,
      declared,
      key: textsIn(pkNames.value),
      isSnapshot: type === 'INIT',
    };
  }

  rowIn(fields: Field[]): Field[] {
    return fieldsUnder(fields, 'data');
  }

  #declaredBy(maps: (Buffer | undefined)[], row: Buffer | undefined): Declared | undefined {
    const present = row ? namesIn(row) : [];
    const text = [...maps.map((map) => map?.toString('latin1')), ...present].join();
    return this.#schemas.get(text, () => {
      const [mysql, jdbc] = maps.map((map) => map && parseObject(map));
      const typed = [...(mysql?.keys() ?? []), ...(jdbc?.keys() ?? [])];
      if (typed.length === 0) return undefined;
      const fields = [...new Set([...typed, ...present])].map((name) =>
        fieldOf(name, columnType(textOf(mysql?.get(name)), numberOf(jdbc?.get(name)))),
      );
      return declare(fields, fields.flatMap(binaryConversion));
    });
  }
}

function textsIn(list: Buffer | undefined): string[] {
  return (itemsIn(list) ?? []).flatMap((item) => textIn(item) ?? []);
}

function opOf(type: string): Op {
  const op = OPS_BY_TYPE.get(type);
  if (!op) throw malformed('its "type" is not INSERT, UPDATE or DELETE');
  return op;
}

function malformed(problem: string): BadRecord {
  return new BadRecord('Malformed', `not a Canal message: ${problem}`);
}

/** `old` has just the columns that changed. */
function rowsOf(op: Op, images: Buffer[], old: Buffer[]): Row[] {
  if (op === 'update' && old.length > 0 && old.length !== images.length)
    throw malformed('"old" and "data" differ in length');
  return images.flatMap((bytes, index): Row[] => {
    const changed = op === 'update' && asObject(old[index]);
    const row = { op, index, bytes };
    return changed ? [{ op: 'retract', index, bytes: mergeRows(bytes, changed) }, row] : [row];
  });
}
