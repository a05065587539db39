/** Rows as Debezium's ExtractNewRecordState leaves them, with any metadata that it was told to add. */
import type { Field } from '../../../iceberg/spec/types.ts';
import type { Op } from '../../model/rows.ts';
import type { Span } from '../../model/span.ts';
import { MemberPicker, MemberRewriter } from '../json/outline.ts';
import { numberOf } from '../json/tree.ts';
import { ConnectJson, ConnectKeys } from './connect-json.ts';
import { declaredBy } from './connect-schema.ts';
import {
  type Changes,
  type Envelope,
  type JsonRecord,
  mergeRows,
  originOfTopic,
} from './message.ts';
import { restoreUnavailable } from './unavailable.ts';

const DELETED = '__deleted';
const ORIGIN = ['db', 'schema', 'table'].flatMap((part) => [`__${part}`, `__source_${part}`]);

export class UnwrappedEnvelope implements Envelope {
  readonly #values = new ConnectJson((schema) => declaredBy(schema, [DELETED]));
  readonly #keys = new ConnectKeys();
  readonly #members = new MemberPicker([DELETED, '__op', '__source_ts_ms', ...ORIGIN]);
  readonly #unmarked = new MemberRewriter([[DELETED, undefined]]);

  read({ topic, key, value, declared: encoded }: JsonRecord): Changes | 'tombstone' {
    const { payload, declared = encoded } = this.#values.open(value);
    if (!payload) return 'tombstone';
    const isMarked = this.#members.pick(payload)[DELETED]?.isPresent;
    const [deleted, code, time, ...parts] = this.#members.all.map(({ text }) => text);
    const [database, schema, table] = [0, 2, 4].map((at) => parts[at] ?? parts[at + 1]);
    const named = originOfTopic(topic);
    const op = opOf(code, deleted);
    const whole = op === 'delete' ? payload : restoreUnavailable(payload, undefined);
    const unmarked = isMarked ? this.#unmarked.rewrite(whole) : whole;
    const row = declared?.convert(unmarked) ?? unmarked;
    return {
      origin: { database: database ?? named.database, schema, table: table ?? named.table },
      time: numberOf(time),
      // The fields of a deleted row may all be null, but not those of its key.
      rows: [{ op, index: 0, data: op === 'delete' ? mergeRows(row, this.readKey(key)) : row }],
      declared,
      key: this.#keys.namesOf(key),
      isSnapshot: code === 'r',
    };
  }

  rowIn(fields: Field[]): Field[] {
    return fields.filter(({ name }) => name !== DELETED);
  }

  readKey(key: Span | undefined): Span | undefined {
    return this.#keys.rowOf(key);
  }
}

function opOf(code: string | undefined, deleted: string | undefined): Op {
  if (code === 'd' || deleted === 'true') return 'delete';
  return code === 'u' ? 'update' : 'insert';
}
