import type { Field } from '../../../iceberg/spec/types.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Origin } from '../../model/ledger/state.ts';
import type { Op } from '../../model/rows.ts';
import type { Span } from '../../model/span.ts';
import { MemberPicker, Picked } from '../json/outline.ts';
import { ConnectJson, ConnectKeys } from './connect-json.ts';
import { declaredBy, membersOf } from './connect-schema.ts';
import { deletedRow } from './deleted-row.ts';
import {
  type Changes,
  type Declared,
  type Envelope,
  fieldsUnder,
  type JsonRecord,
  type KeyContext,
  mergeRows,
  type Row,
  TRUNCATION,
} from './message.ts';
import {
  isPostgres,
  Positions,
  snapshotMarkOf,
  SOURCE_FIELDS,
  type SourceInfo,
  transactionOf,
} from './source-info.ts';
import { DOCUMENT_KEY, documentKeyOf, documentOf, noDocument } from './mongodb.ts';
import { isSchemaChange, isTransactionBoundary, NOTICE_FIELDS } from './notices.ts';
import { schemaChangeIn } from './schema-changes.ts';
import { readImage } from './unavailable.ts';

const NO_ROWS: Row[] = [];

export class DebeziumEnvelope implements Envelope {
  readonly #values = new ConnectJson((schema) => {
    const row = membersOf(schema).find((member) => member.get('field') === 'after');
    return row && row.get('type') !== 'string' ? declaredBy(row) : undefined;
  });
  readonly #keys = new ConnectKeys();
  readonly #source = new MemberPicker(['db', 'schema', 'table', 'collection', 'ts_ms']);
  readonly #members = new MemberPicker(
    ['before', 'after', 'op', ...NOTICE_FIELDS],
    new Map([['source' as const, this.#source]]),
  );
  readonly #info = new MemberPicker<string>(SOURCE_FIELDS);
  readonly #positions = new Positions();
  #origin: Origin = { database: undefined, schema: undefined, table: undefined };

  read(record: JsonRecord): Changes | 'tombstone' | undefined {
    const { payload, declared = record.declared } = this.#values.open(record.value);
    if (!payload) return 'tombstone';
    const members = this.#members.pick(payload);
    const op = members.op.text;
    if (op === undefined || op === 'm') return this.#notice(payload);
    record.origin = this.#readOrigin();
    const changes = this.#changesOf(record, op, declared);
    const isRoutine = op === 'c' || op === 'u';
    if (isRoutine && !record.needsPosition && !changes.hasUnavailable) return changes;
    return this.#place(changes, op, record);
  }

  /** Of the message that was just picked, less the rows of a removal. @throws BadRecord */
  #changesOf(record: JsonRecord, op: string, declared: Declared | undefined): Changes {
    const { members } = this.#members;
    const isDocument = this.#source.members.collection.isPresent;
    if (isDocument && op === 'u' && members.after.text === undefined) throw noDocument();
    const before = imageOf(members.before, isDocument);
    const after = imageOf(members.after, isDocument);
    const changes = {
      origin: this.#origin,
      time: this.#source.members.ts_ms.number,
      rows: NO_ROWS,
      declared,
      key: isDocument ? DOCUMENT_KEY : this.#keys.namesOf(record.key),
      isSnapshot: op === 'r',
      isPartial: op === 'u' && !before,
      isUntyped: !declared && !isDocument,
      hasUnavailable: undefined as boolean | undefined,
      // Room for what the format adds, without which V8 would make a second object.
      source: undefined,
    };
    if (op === 'c' || op === 'u' || op === 'r')
      write(changes, op === 'u' ? 'update' : 'insert', before, after);
    else if (op !== 'd' && op !== 't') throw malformed('"op" is not c, r, u, d or t');
    return changes;
  }

  /** @throws BadRecord unless it is a schema change, a transaction's boundary, a heartbeat or a logical message */
  #notice(payload: Span): Changes | undefined {
    const { members, count } = this.#members;
    if (members.op.text === 'm' && members.source.object) return undefined;
    if (isSchemaChange(members)) return schemaChangeIn(payload);
    if (isTransactionBoundary(members) || (members.ts_ms.isPresent && count === 1))
      return undefined;
    throw malformed('it has no "op" of c, r, u, d or t');
  }

  /** Of the message that was just picked. It is nearly always that of the one before. */
  #readOrigin(): Origin {
    const { members } = this.#source;
    const database = members.db.text;
    const schema = members.schema.text;
    const table = members.table.text ?? members.collection.text;
    const last = this.#origin;
    const isSame = last.table === table && last.schema === schema && last.database === database;
    return isSame ? last : (this.#origin = { database, schema, table });
  }

  /** The rest of `source` is read only for the few changes that need it. */
  #place(changes: Changes, op: string, record: JsonRecord): Changes {
    const object = this.#members.members.source.object;
    const info: Partial<Record<string, Picked>> = object ? this.#info.pick(object) : {};
    const source: SourceInfo = (name) => info[name]?.text;
    if (op === 't') changes.rows = [TRUNCATION];
    if (op === 'r') changes.snapshotMark = snapshotMarkOf(source);
    if (op !== 'r' || record.needsPosition)
      changes.position = this.#positions.of(source, record.partition);
    changes.transaction = transactionOf(source);
    if (op !== 'd') return changes;
    const isPartial = isPostgres(source);
    const image = imageOf(this.#members.members.before, this.#source.members.collection.isPresent);
    const data = deletedRow(
      { image, key: this.readKey(record.key, changes), isPartial },
      changes.declared,
    );
    return { ...changes, isPartial, rows: [{ op: 'delete', index: 0, data, before: data }] };
  }

  rowIn(fields: Field[]): Field[] {
    return fieldsUnder(fields, 'after');
  }

  readKey(key: Span | undefined, last?: KeyContext): Span | undefined {
    const row = this.#keys.rowOf(key, last?.declared);
    if (last?.key === DOCUMENT_KEY) return documentKeyOf(row) ?? row;
    // After a restart nothing says whose key it is, so it is given both ways.
    return row && !last?.key ? mergeRows(documentKeyOf(row), row) : row;
  }
}

function imageOf(image: Picked, isDocument: boolean): Span | undefined {
  return isDocument ? documentOf(image.text) : image.object;
}

function write(changes: Changes, op: Op, old: Span | undefined, after: Span | undefined): void {
  const { declared } = changes;
  if (!after) throw malformed('"after" is not a row');
  const { data, hasUnavailable } = readImage(after, old, declared);
  const before = op === 'update' && old ? (declared?.convert(old) ?? old) : undefined;
  const row = { op, index: 0, data, before };
  changes.hasUnavailable = hasUnavailable;
  changes.rows = before ? [{ op: 'retract', index: 0, data: before, before }, row] : [row];
}

function malformed(problem: string): BadRecord {
  const remedy = 'If its rows are unwrapped, set source.envelope to debezium-unwrapped';
  return new BadRecord('Malformed', `not a Debezium message: ${problem}. ${remedy}`);
}
