import type { BulkDecoder, Decoder, DecodeTarget } from '../formats/decoder.ts';
import { type Format, JSON_FORMAT } from '../formats/encoding.ts';
import { jsonDecoder } from '../formats/json/json-decoder.ts';
import { spell } from '../formats/json/tree.ts';
import { fieldsOfKey } from '../formats/record-key.ts';
import { Sightings } from '../formats/sightings.ts';
import { type RecordBatch, sliceOf } from '../model/source.ts';
import type { Column } from '../spool/column.ts';
import { addNull, columnOf, layOut, type Layout } from '../spool/layout.ts';
import { internal, type Op, OPS, termName } from './sql/metadata.ts';
import { fieldsOf, fieldsOfDeletes, type FieldTerm, type Program } from './sql/terms.ts';
import type { Contents } from '../buffer/checkpoint-buffer.ts';

/** Spools the fields that a program uses. */
export class FieldColumns implements Contents {
  readonly layouts: Layout[];
  readonly evidence = new Map<FieldTerm, Sightings[]>();
  readonly #layoutsByTerm: Map<FieldTerm, Layout>;
  readonly #target: DecodeTarget;
  readonly #op: Layout | undefined;
  readonly #decodeRow: Decoder;
  readonly #decodeRemoval: Decoder;
  /** What a delete leaves null, so that no other value of its old row can fail it. */
  readonly #unneeded: Layout[];
  readonly #keyFields: string[];

  constructor(program: Program, format: Format = JSON_FORMAT) {
    const inferred = new Map<Column, Sightings>();
    const fields = fieldsOf(program).map((term) => {
      const layout = layOut(internal(termName(term)), term.type);
      if (term.inferred) {
        const watched = layout.columns.map(
          (column) => [column, new Sightings(term.hasForms)] as const,
        );
        for (const [column, sightings] of watched) inferred.set(column, sightings);
        this.evidence.set(
          term,
          watched.map(([, sightings]) => sightings),
        );
      }
      return { name: term.name, term, layout };
    });
    this.#layoutsByTerm = new Map(fields.map(({ term, layout }) => [term, layout]));
    const needed = fieldsOfDeletes(program);
    this.#target = { fields, inferred };
    this.#decodeRow = format.decoder(this.#target);
    this.#decodeRemoval = jsonDecoder({
      fields: fields.filter(({ term }) => needed.includes(term)),
      inferred,
    });
    this.#unneeded = fields
      .filter(({ term }) => !needed.includes(term))
      .map(({ layout }) => layout);
    this.#keyFields = keyFieldsOf(program);
    this.#op = program.hasOps ? layOut(internal('op'), 'int') : undefined;
    this.layouts = [...fields.map(({ layout }) => layout), ...(this.#op ? [this.#op] : [])];
  }

  protected layoutOf(term: FieldTerm): Layout {
    const layout = this.#layoutsByTerm.get(term);
    if (!layout) throw new RangeError(`${term.name} is not spooled`);
    return layout;
  }

  /** Every record of a run is a write. */
  protected bulkDecoder(format: Format, neverNull: Layout[]): BulkDecoder | undefined {
    const decode = format.bulkDecoder?.({ ...this.#target, neverNull });
    const ops = this.#op && columnOf(this.#op);
    if (!decode || !ops) return decode;
    return function* (batch, maxRecordBytes) {
      for (const count of decode(batch, maxRecordBytes)) {
        if (count > 0) ops.addRepeated(OPS.write, count);
        yield count;
      }
    };
  }

  add({ bytes, keys, values }: RecordBatch, index: number): boolean {
    const start = values.starts[index] ?? 0;
    const length = values.lengths[index] ?? -1;
    if (length >= 0) this.decode('write', bytes, start, start + length);
    else if (!this.#op) return false;
    else {
      const key = Buffer.from(spell(fieldsOfKey(sliceOf(bytes, keys, index), this.#keyFields)));
      this.decode('delete', key, 0, key.length);
    }
    return true;
  }

  /** @throws BadRecord */
  decode(op: Op, bytes: Buffer, start: number, end: number): void {
    if (op === 'write') this.#decodeRow(bytes, start, end);
    else {
      this.#decodeRemoval(bytes, start, end);
      for (const layout of this.#unneeded) addNull(layout, 0);
    }
    if (this.#op) columnOf(this.#op).add(0).putInt32(OPS[op]);
  }
}

function keyFieldsOf({ sinks }: Program): string[] {
  const names = sinks.flatMap(({ upsert, outputs }) =>
    outputs.flatMap(({ column, term }) =>
      term.kind === 'field' && upsert?.key.includes(column.name) ? term.name : [],
    ),
  );
  return [...new Set(names)];
}
