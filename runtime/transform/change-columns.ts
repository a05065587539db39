/** The columns that say what kind of change each row is, and where its source made it. */
import type { SourceColumn } from '../../crds/pipeline-source.ts';
import type { Literal, Type } from '../../iceberg/spec/types.ts';
import type { Change, Row } from '../formats/envelopes/message.ts';
import type { DecodeTarget } from '../formats/decoder.ts';
import { epochUnitsOf } from '../formats/epochs.ts';
import { jsonDecoder } from '../formats/json/json-decoder.ts';
import type { Origin } from '../model/ledger/state.ts';
import { INDEX, internal, OP, OPS } from '../model/rows.ts';
import { bytesOf, type Span } from '../model/span.ts';
import { Column } from '../spool/column.ts';
import { addNull, columnOf, layOut, type Layout, membersOf } from '../spool/layout.ts';
import { LATEST_MS } from '../spool/record-columns.ts';
import { type Program, type Term, usesMetadata } from './sql/terms.ts';

/** A row, with its record's number in a batch. */
export interface PlacedRow extends Row {
  record: number;
  origin: Origin;
  /** The fields of its source table's key. */
  key?: string[];
  change?: Change | undefined;
}

export class ChangeColumns {
  readonly layouts: Layout[] = [];
  /** By the number that a row has for its source table. */
  readonly origins = new Map<Origin, number>();
  readonly #hasOps: boolean;
  /** Null in place of 0, which costs nothing to write. */
  readonly #indexes: Column;
  readonly #numbers: Column[];
  readonly #optional: [Column, (change: Change | undefined) => Literal | undefined][] = [];
  readonly #unavailable: Column | undefined;
  readonly #decodeBefore: ((row: Span | undefined) => void) | undefined;
  #last: { origin: Origin; number: number } | undefined;

  constructor(program: Program, declared: SourceColumn[], adapt: DecodeTarget['adapt']) {
    const column = (name: string, type: Type): Column => columnOf(this.#layOut(name, type));
    this.#hasOps = program.hasOps;
    this.#indexes = column('index', 'int');
    this.#numbers = program.hasOps ? ['op', 'origin'].map((name) => column(name, 'int')) : [];
    if (usesMetadata(program, '_source_time', 'deleted at'))
      this.#optional.push([
        column('source_time', 'timestamptz'),
        (change) => microsOf(change?.time),
      ]);
    if (usesMetadata(program, '_op'))
      this.#optional.push([column('is snapshot', 'boolean'), (change) => change?.isSnapshot]);
    if (!program.hasEnvelope) return;
    // Restoring an upsert's unavailable values also reads the position.
    if (usesMetadata(program, '_source_position') || program.sinks.some(({ upsert }) => upsert))
      this.#optional.push([column('source_position', 'string'), (change) => change?.position]);
    if (program.lateRecords === 'Drop')
      this.#optional.push([column('is partial', 'boolean'), (change) => change?.isPartial]);
    this.#unavailable = column('unavailable', 'string');
    const before = program.terms.find((term) => term.kind === 'metadata' && term.type);
    if (before?.kind === 'metadata' && before.type)
      this.#decodeBefore = beforeDecoder(this.#layOut('before', before.type), declared, adapt);
  }

  /** Otherwise `add` may refuse a row. */
  get takesAny(): boolean {
    return !this.#decodeBefore;
  }

  /** A spool's columns, with those that rows are not spooled with. */
  selectList(hasIndexes: boolean): string {
    const index = hasIndexes ? `coalesce(${INDEX}, 0)` : '0';
    return `* REPLACE (${index} AS ${INDEX})${this.#hasOps ? '' : `, 0 AS ${OP}`}`;
  }

  /** Of records that have no envelope. */
  addInserts(count: number): void {
    this.#indexes.addRun(0, 0, count);
    for (const column of this.#numbers) column.addRepeated(0, count);
    for (const [column] of this.#optional) column.addRun(0, 0, count);
  }

  /** @param unavailable the fields that they have no value for @throws BadRecord */
  add(rows: PlacedRow[], unavailable?: Term[]): void {
    for (const { index } of rows)
      if (index === 0) this.#indexes.addAbsent(0);
      else this.#indexes.add(0).putInt32(index);
    const [opColumn, originColumn] = this.#numbers;
    if (!opColumn || !originColumn) return;
    const ops = opColumn.addPresent(rows.length);
    const origins = originColumn.addPresent(rows.length);
    for (const { op, origin, before } of rows) {
      this.#decodeBefore?.(before);
      ops.putInt32(OPS[op]);
      origins.putInt32(this.#numberOf(origin));
    }
    for (const [column, valueOf] of this.#optional)
      for (const { change } of rows) addOptional(column, valueOf(change));
    if (!this.#unavailable) return;
    const list = unavailable && `,${unavailable.map(({ id }) => id).join()},`;
    for (let left = rows.length; left > 0; left--) addOptional(this.#unavailable, list);
  }

  #numberOf(origin: Origin): number {
    if (this.#last?.origin === origin) return this.#last.number;
    const number = this.origins.get(origin) ?? this.origins.size;
    this.origins.set(origin, number);
    this.#last = { origin, number };
    return number;
  }

  #layOut(name: string, type: Type): Layout {
    const layout = layOut(internal(name), type);
    this.layouts.push(layout);
    return layout;
  }
}

function addOptional(column: Column, value: Literal | undefined): void {
  if (value === undefined) column.addAbsent(0);
  else column.addLiteral(0, value);
}

function microsOf(ms: number | undefined): bigint | undefined {
  return ms === undefined || ms > LATEST_MS ? undefined : BigInt(ms) * 1000n;
}

function beforeDecoder(
  layout: Layout,
  declared: SourceColumn[],
  adapt: DecodeTarget['adapt'],
): (row: Span | undefined) => void {
  const decode = jsonDecoder({
    fields: [{ name: '_before', layout }],
    inferred: new Map(),
    epochUnits: epochUnitsOf(membersOf(layout), declared),
    adapt,
  });
  const [start, end] = [Buffer.from('{"_before":'), Buffer.from('}')];
  return (row) => {
    const bytes = row && Buffer.concat([start, bytesOf(row), end]);
    if (bytes) decode(bytes, 0, bytes.length);
    else addNull(layout, 0);
  };
}
