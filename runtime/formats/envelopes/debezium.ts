import type { Field } from '../../../iceberg/spec/types.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Op } from '../../model/rows.ts';
import { asObject, MemberPicker, textIn } from '../json/outline.ts';
import { numberOf } from '../json/tree.ts';
import { ConnectJson, ConnectKeys } from './connect-json.ts';
import { declaredBy, membersOf } from './connect-schema.ts';
import {
  type Changes,
  type Declared,
  type Envelope,
  fieldsUnder,
  type JsonRecord,
  mergeRows,
  type Row,
  TRUNCATION,
} from './message.ts';
import { restoreUnavailable } from './unavailable.ts';

/** One of the last four marks a schema change, a transaction's boundary or a heartbeat. */
const MEMBERS = ['before', 'after', 'source', 'op', 'ddl', 'tableChanges', 'status', 'ts_ms'];

export class DebeziumEnvelope implements Envelope {
  readonly #values = new ConnectJson((schema) => {
    const row = membersOf(schema).find((member) => member.get('field') === 'after');
    return row && declaredBy(row);
  });
  readonly #keys = new ConnectKeys();
  readonly #members = new MemberPicker(MEMBERS);
  readonly #source = new MemberPicker(['db', 'schema', 'table', 'ts_ms']);

  read(record: JsonRecord): Changes | 'tombstone' | undefined {
    const { payload, declared = record.declared } = this.#values.open(record.value);
    if (!payload) return 'tombstone';
    const [before, after, source, code, ...notices] = this.#members.pick(payload);
    const op = textIn(code);
    if (op === 'm' || (op === undefined && notices.some(Boolean))) return undefined;
    const where = source && asObject(source) ? this.#source.pick(source) : [];
    const [database, schema, table, time] = where.map(textIn);
    const images = { before: asObject(before), after: asObject(after), key: record.key };
    return {
      origin: { database, schema, table },
      time: numberOf(time),
      rows: this.#rowsOf(op, images, declared),
      declared,
      key: this.#keys.namesOf(record.key),
      isSnapshot: op === 'r',
    };
  }

  rowIn(fields: Field[]): Field[] {
    return fieldsUnder(fields, 'after');
  }

  readKey(key: Buffer | undefined): Buffer | undefined {
    return this.#keys.rowOf(key);
  }

  #rowsOf(
    op: string | undefined,
    { before, after, key }: Record<'before' | 'after' | 'key', Buffer | undefined>,
    declared: Declared | undefined,
  ): Row[] {
    const rowOf = (kind: Op, image: Buffer): Row => {
      return { op: kind, index: 0, bytes: declared?.convert(image) ?? image };
    };
    if (op === 't') return [TRUNCATION];
    if (op === 'd') {
      const bytes = mergeRows(this.readKey(key), before && rowOf('delete', before).bytes);
      return [{ op: 'delete', index: 0, bytes }];
    }
    if (op !== 'c' && op !== 'r' && op !== 'u')
      throw new BadRecord('Malformed', 'not a Debezium message: "op" is not c, r, u, d or t');
    if (!after) throw new BadRecord('Malformed', 'not a Debezium message: "after" is not a row');
    if (op !== 'u') return [rowOf('insert', after)];
    const update = rowOf('update', restoreUnavailable(after, before));
    return before ? [rowOf('retract', before), update] : [update];
  }
}
