import type { Field } from '../../../iceberg/spec/types.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Op } from '../../model/rows.ts';
import type { Span } from '../../model/span.ts';
import { MemberPicker } from '../json/outline.ts';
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

/** With no `op`, these mark a schema change, a transaction's boundary or a heartbeat. */
const NOTICES = ['ddl', 'tableChanges', 'status', 'ts_ms'] as const;

export class DebeziumEnvelope implements Envelope {
  readonly #values = new ConnectJson((schema) => {
    const row = membersOf(schema).find((member) => member.get('field') === 'after');
    return row && declaredBy(row);
  });
  readonly #keys = new ConnectKeys();
  readonly #members = new MemberPicker(['before', 'after', 'source', 'op', ...NOTICES]);
  readonly #source = new MemberPicker(['db', 'schema', 'table', 'ts_ms']);

  constructor() {
    this.#members.members.source.inner = this.#source;
  }

  read(record: JsonRecord): Changes | 'tombstone' | undefined {
    const { payload, declared = record.declared } = this.#values.open(record.value);
    if (!payload) return 'tombstone';
    const members = this.#members.pick(payload);
    const { db, schema, table, ts_ms: time } = this.#source.members;
    const op = members.op.text;
    if (op === 'm' || (op === undefined && NOTICES.some((name) => members[name].isPresent)))
      return undefined;
    const images = { before: members.before.object, after: members.after.object, key: record.key };
    return {
      origin: { database: db.text, schema: schema.text, table: table.text },
      time: time.number,
      rows: this.#rowsOf(op, images, declared),
      declared,
      key: this.#keys.namesOf(record.key),
      isSnapshot: op === 'r',
    };
  }

  rowIn(fields: Field[]): Field[] {
    return fieldsUnder(fields, 'after');
  }

  readKey(key: Span | undefined): Span | undefined {
    return this.#keys.rowOf(key);
  }

  #rowsOf(
    op: string | undefined,
    { before, after, key }: Record<'before' | 'after' | 'key', Span | undefined>,
    declared: Declared | undefined,
  ): Row[] {
    if (op === 't') return [TRUNCATION];
    if (op === 'd') {
      const data = mergeRows(this.readKey(key), before && rowOf('delete', before, declared).data);
      return [{ op: 'delete', index: 0, data }];
    }
    if (op !== 'c' && op !== 'r' && op !== 'u')
      throw new BadRecord('Malformed', 'not a Debezium message: "op" is not c, r, u, d or t');
    if (!after) throw new BadRecord('Malformed', 'not a Debezium message: "after" is not a row');
    if (op !== 'u') return [rowOf('insert', after, declared)];
    const update = rowOf('update', restoreUnavailable(after, before), declared);
    return before ? [rowOf('retract', before, declared), update] : [update];
  }
}

function rowOf(op: Op, image: Span, declared: Declared | undefined): Row {
  return { op, index: 0, data: declared?.convert(image) ?? image };
}
