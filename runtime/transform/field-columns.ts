import { childrenOf, hasVariant, type Type } from '../../iceberg/spec/types.ts';
import type { Decoder } from '../formats/decoder.ts';
import { encodeRow, type Row } from '../formats/envelopes/message.ts';
import { UNAVAILABLE } from '../formats/envelopes/unavailable.ts';
import { epochUnitsOf } from '../formats/epochs.ts';
import type { Format } from '../formats/format.ts';
import type { ValueRules } from '../formats/values/value-rules.ts';
import { valueRulesOf } from './table-values.ts';
import { jsonDecoder } from '../formats/json/json-decoder.ts';
import { MemberPicker } from '../formats/json/outline.ts';
import { parseObject } from '../formats/json/tree.ts';
import { Sightings } from '../formats/sightings.ts';
import { jsonOf } from '../formats/transcoding.ts';
import { UnusedFields } from '../formats/unused-fields.ts';
import { ValueDecoder } from '../formats/value-decoder.ts';
import { internal, isWrite, lower, type Op } from '../model/rows.ts';
import { bytesOf, type Span } from '../model/span.ts';
import type { Column } from '../spool/column.ts';
import { addNull, columnOf, layOut, type Layout } from '../spool/layout.ts';
import type { PlacedRow } from './change-columns.ts';
import { FieldPaths, type FieldUse } from './field-use.ts';
import { readTypes } from './read-types.ts';
import { isRest, RestColumn } from './rest-columns.ts';
import type { TablePlan } from './row-sets.ts';
import { termName } from './sql/metadata.ts';
import type { Plan } from './sql/plan.ts';
import {
  fieldsOf,
  fieldsOfRemovals,
  type FieldTerm,
  type Program,
  type SinkProgram,
  type Term,
  withInputs,
} from './sql/terms.ts';

/** The columns of the fields that a plan uses, and their decoders. */
export class FieldColumns {
  readonly layouts: Layout[];
  readonly evidence = new Map<FieldTerm, Sightings[]>();
  /** Of the rows that are written. */
  readonly decoder: ValueDecoder;
  /** The fields that a tombstone's key gives, if a sink takes those. */
  readonly keyNames: string[] | undefined;
  /** Whether SQL may need the record of any row that is written. */
  readonly alwaysNeedsRecord: boolean;
  readonly rules: ValueRules | undefined;
  /** Undefined where no field can be lost. */
  readonly unused: UnusedFields | undefined;
  readonly #plan: Plan;
  readonly #paths: FieldPaths;
  readonly #rests: Record<'ofWrites' | 'ofRemovals', RestColumn[]>;
  readonly #decodeRemoval: Decoder;
  /** What a removal leaves null, so that no other value of its old row can fail it. */
  readonly #unneeded: Layout[];
  /** A null in one of these may make a dead letter. */
  readonly #watched: Column[];
  /** For what a removal needs of the old row and of the new one. */
  readonly #pickers: [MemberPicker, MemberPicker] | undefined;

  constructor(tablePlan: TablePlan, format: Format) {
    const { plan, fit } = tablePlan;
    const { program, needsRecords, onlyIfNullIn } = plan;
    const inferred = new Map<Column, Sightings>();
    const types = spooledTypes(program);
    const all = fieldsOf(program).map((term) => {
      const layout = layOut(internal(termName(term)), types.get(term) ?? term.type);
      for (const column of term.inferred ? layout.columns : []) {
        const sightings = new Sightings(term.hasForms);
        inferred.set(column, sightings);
        this.evidence.set(term, [...(this.evidence.get(term) ?? []), sightings]);
      }
      return { name: term.name, term, layout };
    });
    const fields = all.filter(({ term }) => !isRest(term));
    const layoutsOf = (isChosen: (term: FieldTerm) => boolean | undefined): Layout[] =>
      all.filter(({ term }) => isChosen(term)).map(({ layout }) => layout);
    const nested = fields.flatMap(requiredInside);
    const notNull = fit ? [...layoutsOf(({ name }) => fit.notNull.includes(name)), ...nested] : [];
    this.rules = valueRulesOf(format, tablePlan, fields, nested);
    const { adapt } = this.rules ?? {};
    const epochUnits = epochUnitsOf(fields, format.columns);
    const keepsKind = new Set(layoutsOf(fillsInferred(program)).flatMap(({ columns }) => columns));
    const reading = { adapt, inferred, epochUnits, keepsKind };
    const unused = (this.unused = mayLoseFields(program) ? new UnusedFields() : undefined);
    const target = { ...reading, fields, notNull, unused, refusesUnknown: fit?.refusesUnknown };
    const watched = layoutsOf((term) => onlyIfNullIn?.includes(term));
    const needed = fieldsOfRemovals(program);

    this.layouts = layoutsOf(() => true);
    this.#paths = new FieldPaths(fields);
    const rests = all.filter(({ term }) => isRest(term));
    const restsOf = (chosen: typeof rests): RestColumn[] =>
      chosen.map(({ term, layout }) => new RestColumn(program, term, layout));
    this.#rests = {
      ofWrites: restsOf(rests),
      ofRemovals: restsOf(rests.filter(({ term }) => needed.includes(term))),
    };
    const bulkTarget = { ...target, notNull: [...notNull, ...watched] };
    this.decoder = new ValueDecoder(target, rests.length === 0 ? bulkTarget : undefined);
    this.keyNames = program.hasOps ? keyFieldsOf(program) : undefined;
    this.alwaysNeedsRecord = needsRecords && !onlyIfNullIn;
    this.#plan = plan;
    const keyFields = fields.filter(({ term }) => needed.includes(term));
    this.#decodeRemoval = jsonDecoder({ ...reading, fields: keyFields });
    this.#unneeded = layoutsOf((term) => !needed.includes(term));
    this.#watched = watched.map((layout) => columnOf(layout));
    const compared = fieldsOfRemovals({ ...program, eventTime: undefined });
    const names = fields.flatMap(({ name, term }) => (compared.includes(term) ? name : []));
    // The new row of a sink that unnests may have no element.
    if (!program.sinks.some(({ element }) => element))
      this.#pickers = [new MemberPicker(names), new MemberPicker(names)];
  }

  /** Whether an update replaces its old row anyway, since the key and all that conditions ask are as before. */
  replaces(update: Row, retraction: Row): boolean {
    if (!this.#pickers) return false;
    const [before, after] = this.#pickers;
    before.pick(retraction.data, false);
    after.pick(update.data, false);
    return before.all.every((old, at) => old.isPresent && after.all[at]?.isSpeltAs(old));
  }

  /**
   * @returns the fields that the source left out, if any of them is used
   * @throws BadRecord, perhaps after adding to some columns
   */
  decode(row: PlacedRow): Term[] | undefined {
    const { op, change } = row;
    const isWritten = isWrite(op);
    const isWhole = !change?.hasUnavailable && (isWritten || !change?.isPartial);
    const [data, unavailable] = isWhole ? [row.data] : this.#trusted(row);
    if (isWritten) {
      this.decoder.decode(data);
      for (const rest of this.#rests.ofWrites) rest.add(jsonOf(row.data), !isWhole);
      return unavailable?.length ? unavailable : undefined;
    }
    this.#decodeRemoval(data.bytes, data.start, data.end);
    for (const rest of this.#rests.ofRemovals) rest.add(data, false);
    for (const layout of this.#unneeded) addNull(layout, 0);
    return undefined;
  }

  /** @param rows how many were written since the last call */
  takeUse(rows: number): FieldUse {
    const { program } = this.#plan;
    return {
      ...this.#paths.filling(),
      rows,
      sinks: program.sinks.map(({ index }) => index),
      unused: this.unused?.take() ?? new Map(),
      takes: program.sinks.some(keepsEveryRest) ? () => true : this.#paths.takes,
    };
  }

  /** The row less its placeholders, or less all that a partial removal may have made up. */
  #trusted({ op, data, change, key = [] }: PlacedRow): [Span, Term[]] {
    const row = parseObject(bytesOf(data));
    const { program } = this.#plan;
    const left = [...row].flatMap(([name, value]) => (value === UNAVAILABLE ? lower(name) : []));
    const unavailable = fieldsOf(program).filter(
      ({ name }) => left.includes(lower(name)) && (!row.has(name) || row.get(name) === UNAVAILABLE),
    );
    const identifying = change?.isPartial && !isWrite(op) && identifyingFields(program, op);
    const kept = identifying && new Set([...identifying, ...key].map(lower));
    const entries = [...row].filter(
      ([name, value]) => value !== UNAVAILABLE && (!kept || kept.has(lower(name))),
    );
    return [encodeRow(new Map(entries)), unavailable];
  }

  /** Of the row that was just decoded. */
  needsRecord(op: Op): boolean {
    if (!this.#plan.needsRecords || op === 'retract') return false;
    const mayFail = !isWrite(op) || this.#watched.some((column) => column.endsInNull);
    return mayFail || this.alwaysNeedsRecord;
  }
}

/** SQL rebuilds by its term's type a value with a variant in it, or one that the source left out. */
function spooledTypes({ sinks, terms, duplicateKey, hasEnvelope }: Program): Map<FieldTerm, Type> {
  const whole = terms.filter(
    (term) => term.kind !== 'field' || hasEnvelope || hasVariant(term.type),
  );
  return readTypes(
    sinks.flatMap(({ outputs }) => outputs),
    [...whole, ...duplicateKey],
  );
}

/** Tells whether a field fills a column whose type follows its values. */
function fillsInferred({ sinks }: Program): (term: Term) => boolean {
  const outputs = sinks.flatMap((sink) => sink.outputs).filter(({ column }) => column.isInferred);
  const terms = new Set(outputs.map(({ term }) => term));
  return (term) => terms.has(term);
}

function hasRest({ outputs }: SinkProgram): boolean {
  return outputs.some(({ term }) => isRest(term));
}

function keepsEveryRest(sink: SinkProgram): boolean {
  return hasRest(sink) && !sink.when;
}

/** A sink that sends records on as they came makes no columns of them. */
function mayLoseFields({ sinks }: Program): boolean {
  return (
    !sinks.some(keepsEveryRest) &&
    sinks.some((sink) => !hasRest(sink) && sink.traits.message?.value !== 'original')
  );
}

function requiredInside({ layout }: { layout: Layout }): Layout[] {
  const fields = childrenOf(layout.type);
  return layout.children.flatMap((child, at) => [
    ...(fields[at]?.required ? [child] : []),
    ...requiredInside({ layout: child }),
  ]);
}

/** Undefined unless a sink upserts. A retraction has the version of the row that replaces it. */
function identifyingFields({ sinks, eventTime }: Program, op: Op): string[] | undefined {
  if (!sinks.every(({ traits }) => traits.operations.includes('retract'))) return undefined;
  const terms = sinks.flatMap(({ upsert, outputs }) => {
    const names = [...(upsert?.key ?? []), op === 'retract' && upsert?.version];
    return outputs.flatMap(({ column, term }) => (names.includes(column.name) ? term : []));
  });
  return withInputs([...terms, ...(op === 'retract' && eventTime ? [eventTime] : [])]).flatMap(
    (term) => (term.kind === 'field' ? term.name : []),
  );
}

function keyFieldsOf({ sinks }: Program): string[] {
  const names = sinks.flatMap(({ upsert, outputs }) =>
    outputs.flatMap(({ column, term }) =>
      term.kind === 'field' && upsert?.key.includes(column.name) ? term.name : [],
    ),
  );
  return [...new Set(names)];
}
