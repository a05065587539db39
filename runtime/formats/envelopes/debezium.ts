import { BadRecord } from '../../model/bad-record.ts';
import {
  expand,
  type JsonObject,
  numberOf,
  objectAt,
  parseObject,
  RawJson,
  spell,
  textOf,
} from '../json/tree.ts';
import { fieldsOfKey } from '../record-key.ts';
import { declaredBy, membersOf } from './connect-schema.ts';
import {
  type Change,
  type ChangeFormat,
  convert,
  type Declared,
  type Message,
  SchemaCache,
} from './message.ts';

const UNAVAILABLE = Buffer.from('__debezium_unavailable_value');
/** As text, as bytes, as a list of integers and in a list of UUIDs. */
const PLACEHOLDERS = [
  UNAVAILABLE.toString(),
  UNAVAILABLE.toString('base64'),
  UNAVAILABLE.join(),
  'b68a35a7-17ad-35b3-af2a-ae46edb4545a',
];
/** One of these marks a schema change, a transaction's boundary or a heartbeat. */
const NOTICES = ['ddl', 'tableChanges', 'status', 'ts_ms'];

export class DebeziumFormat implements ChangeFormat {
  readonly #schemas = new SchemaCache<Declared | undefined>();

  read(value: Buffer, keyBytes: Buffer | undefined): Message | 'tombstone' | undefined {
    const { payload, declared } = this.#open(value, (schema) =>
      membersOf(schema).find((member) => member.get('field') === 'after'),
    );
    if (!payload) return 'tombstone';
    const op = textOf(payload.get('op'));
    if (op === 'm' || (op === undefined && NOTICES.some((name) => payload.has(name))))
      return undefined;
    const source = objectAt(payload, 'source');
    const [database, schema, table] = ['db', 'schema', 'table'].map((name) =>
      textOf(source?.get(name)),
    );
    const [before, after] = ['before', 'after'].map((name) => objectAt(payload, name));
    if (op === 'u' && after && PLACEHOLDERS.some((text) => value.includes(text)))
      restoreUnavailable(after, before);
    for (const row of [before, after]) if (row) convert(row, declared?.conversions);
    const key = this.#keyFields(keyBytes);
    return {
      origin: { database, schema, table },
      time: numberOf(source?.get('ts_ms')),
      changes: changesOf(op, { before, after, key }),
      declared,
      key: [...(key?.keys() ?? [])],
      isSnapshot: op === 'r',
    };
  }

  readKey(key: Buffer | undefined, names: string[]): JsonObject {
    return this.#keyFields(key) ?? fieldsOfKey(key, names);
  }

  /** A router adds a field to the key that is no column. */
  #keyFields(key: Buffer | undefined): JsonObject | undefined {
    if (!key || !/^\s*\{/.test(key.toString('latin1', 0, 16))) return undefined;
    const { payload, declared } = this.#open(key, (schema) => schema);
    payload?.delete('__dbz__physicalTableIdentifier');
    return payload && convert(payload, declared?.conversions);
  }

  #open(
    bytes: Buffer,
    rowOf: (schema: JsonObject) => JsonObject | undefined,
  ): { payload: JsonObject | undefined; declared?: Declared | undefined } {
    const outer = parseObject(bytes, ['schema']);
    if (!outer.has('payload') || outer.size !== (outer.has('schema') ? 2 : 1))
      return { payload: outer };
    const schema = outer.get('schema');
    const compile = (): Declared | undefined => {
      const row = rowOf(expand(schema) ?? new Map<string, never>());
      return row && declaredBy(row);
    };
    const payload = objectAt(outer, 'payload');
    if (!payload && outer.get('payload') !== null) return { payload: outer };
    return {
      payload,
      declared:
        schema instanceof RawJson
          ? this.#schemas.get(schema.bytes.toString('latin1'), compile)
          : undefined,
    };
  }
}

type Images = Record<'before' | 'after' | 'key', JsonObject | undefined>;

function changesOf(op: string | undefined, { before, after, key }: Images): Change[] {
  if (op === 't') return [{ op: 'truncate', row: new Map() }];
  if (op === 'd') return [{ op: 'delete', row: new Map([...(key ?? []), ...(before ?? [])]) }];
  if (op !== 'c' && op !== 'r' && op !== 'u')
    throw new BadRecord('Malformed', 'not a Debezium message: "op" is not c, r, u, d or t');
  if (!after) throw new BadRecord('Malformed', 'not a Debezium message: "after" is not a row');
  const write: Change = { op: 'write', row: after };
  return op === 'u' && before ? [{ op: 'retract', row: before }, write] : [write];
}

/** PostgreSQL leaves a large value that did not change out of an update. */
function restoreUnavailable(after: JsonObject, before: JsonObject | undefined): void {
  const isPlaceholder = (text: string): boolean =>
    PLACEHOLDERS.some((each) => text.includes(`"${each}"`) || text === `[${each}]`);
  for (const [name, value] of after) {
    if (!isPlaceholder(spell(value))) continue;
    const old = before?.get(name) ?? null;
    if (old === null || isPlaceholder(spell(old))) {
      throw new BadRecord(
        'MissingValue',
        `${name}: the source left the value out; set REPLICA IDENTITY FULL on its table`,
      );
    }
    after.set(name, old);
  }
}
