/** The SQL of each term's value, and of the checks that it must pass. */
import { BLOB } from '@duckdb/node-api';
import { formatPath } from '../../../crds/problems.ts';
import { quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import { mapVariants } from '../../../iceberg/parquet/variants.ts';
import { formatType } from '../../../iceberg/spec/type-syntax.ts';
import { isPrimitive, type Type } from '../../../iceberg/spec/types.ts';
import type { BadRecordReason } from '../../model/bad-record.ts';
import {
  CHECKED,
  internalName,
  internalSql,
  IS_WRITE,
  isChangelog,
  OP,
  OPS,
} from '../../model/rows.ts';
import { variantAsJson } from '../engine/variant-functions.ts';
import type { Binding } from './binder.ts';
import { matchesList } from './calls.ts';
import { anyOf, type Cast, exactCast } from './exact-cast.ts';
import { shapeOf } from './field-types.ts';
import { isInfallible } from './infallible.ts';
import { applyGuesses, sentText } from './inference.ts';
import { type Member, unquoted } from './json.ts';
import { messageFrom } from './message.ts';
import { isUnavailable, metadataSql, type Spool, termName } from './metadata.ts';
import { ownOrMetadata } from './own-fields.ts';
import { lacksRequired } from './required.ts';
import {
  type ElementTerm,
  type ExpressionTerm,
  type FieldTerm,
  type Logic,
  type Output,
  type SinkProgram,
  type Term,
  usesElement,
  withInputs,
} from './terms.ts';

export const ELEMENT_NUMBER = internalSql('element number');
const HAS_ELEMENT = `${ELEMENT_NUMBER} IS NOT NULL`;

interface Check {
  fails: string;
  reason: BadRecordReason;
  detail: string;
  /** Set if only a delete can fail it, or a record that leaves one of these null. */
  needsNullIn?: FieldTerm[] | undefined;
}

export function guarded(guard: string, checks: Check[]): Check[] {
  return checks.map((check) => ({ ...check, fails: `${guard} AND ${check.fails}` }));
}

export class Router {
  readonly #binding: Binding;
  readonly #spool: Spool;
  readonly #textOf: (spooled: string) => string;

  /** @param textOf reads a value that was spooled with its form */
  constructor(binding: Binding, spool: Spool, textOf = sentText) {
    this.#textOf = textOf;
    this.#binding = binding;
    this.#spool = spool;
  }

  /** Whether a sink's condition holds, of a row that has any element that it needs. */
  wants({ when, element }: SinkProgram): string {
    return element ? `${HAS_ELEMENT} AND ${this.holds(when)}` : this.holds(when);
  }

  /** A row answers only for the values that are needed of it, on the way that it goes. */
  sink(
    sink: SinkProgram,
    passes: string,
    filter: Term | undefined,
  ): { routed: string; columns: Member[]; checks: Check[] } {
    const { when, element, upsert, traits, name } = sink;
    const written = `${passes} AND ${this.wants(sink)}`;
    const stored = sink.outputs.map(({ term, column }) => {
      const required = column.required || column.name === upsert?.version;
      return this.#store({ term, column: { ...column, required } }, name);
    });
    const removal = traits.operations.includes('delete') ? this.#removal(sink, filter) : undefined;
    const routed = removal ? `((${written}) OR (${removal.routed}))` : written;
    const inputs = this.checksOf(...sink.outputs.map(({ term }) => term));
    const row = stored.map(({ column }) => column);
    const checks = [...inputs, ...stored.flatMap((each) => each.checks)];
    const message = messageFrom(row, traits);
    if (message) {
      const detail = `the message for sink ${name} is larger than its maxMessageSize`;
      checks.push({ fails: message.isTooLarge, reason: 'TooLarge', detail });
    }
    const isPerElement = usesElement(when);
    return {
      routed,
      columns: message?.columns ?? row,
      checks: [
        ...guarded(isPerElement ? `${passes} AND ${HAS_ELEMENT}` : passes, this.checksOf(when)),
        ...guarded(
          isPerElement ? passes : `${passes} AND ${this.holds(when)}`,
          this.checksOf(element),
        ),
        ...guarded(message || isChangelog(traits) ? routed : written, checks),
        ...guarded(written, keyless(sink, 'update')),
        ...(removal?.checks ?? []),
      ],
    };
  }

  /** Whether a row with this key could be the sink's. A removal may carry no more, so a null rules nothing out. */
  mayHold({ removalConditions, when }: SinkProgram, filter: Term | undefined): string {
    const conditions =
      removalConditions?.map((each) => `coalesce(${this.#asked(each)}, true)`) ??
      [filter, when].map((term) => this.holds(term, 'true'));
    return conditions.join(' AND ') || 'true';
  }

  /** A test of a field that is null gives null, even `IS NULL` and `coalesce`. */
  #asked(logic: Logic): string {
    if (logic.kind !== 'expression') {
      const parts = logic.parts.map((part) => this.#asked(part));
      return logic.kind === 'NOT' ? `(NOT ${parts.join()})` : `(${parts.join(` ${logic.kind} `)})`;
    }
    const fields = withInputs([logic]).filter(({ kind }) => kind === 'field');
    const isKnown = fields.map((field) => `${internalSql(termName(field))} IS NOT NULL`);
    return `CASE WHEN ${isKnown.join(' AND ') || 'true'} THEN ${this.value(logic).sql}::BOOLEAN END`;
  }
  #removal(sink: SinkProgram, filter: Term | undefined): { routed: string; checks: Check[] } {
    const removes = `NOT ${IS_WRITE} AND ${this.mayHold(sink, filter)}`;
    if (!sink.upsert) return { routed: removes, checks: [] };
    const { key, shortKey } = sink.upsert;
    if (key.length === 0)
      return {
        routed: `${removes} AND ${OP} = ${OPS.truncate}`,
        checks: guarded(removes, keyless(sink, 'delete')),
      };
    const has = (names: string[]): string =>
      sink.outputs
        .filter(({ column }) => names.includes(column.name))
        .map(({ term, column }) => {
          const { sql, unfit } = this.#cast(term, column.type);
          const lacks = anyOf([
            unfit,
            this.value(term).unfit,
            column.required ? `(${sql}) IS NULL` : undefined,
          ]);
          return lacks ? `NOT ${lacks}` : 'true';
        })
        .join(' AND ');
    const routed = `${removes} AND (${OP} <> ${OPS.retract} OR (${has(key)}))`;
    const detail = `a delete lacks the key of sink ${sink.name}: ${(shortKey ?? key).join(', ')}${this.#spool.origins.some(({ schema }) => schema) ? '; set REPLICA IDENTITY FULL on the source table' : ''}`;
    return {
      routed,
      checks: [
        {
          fails: `${routed} AND ${OP} = ${OPS.delete} AND NOT (${has(shortKey ?? key)})`,
          reason: 'MissingValue',
          detail,
          needsNullIn: [],
        },
      ],
    };
  }

  /** @param ifNull SQL for what a null counts as */
  holds(condition: Term | undefined, ifNull = 'false'): string {
    return condition ? `coalesce(${this.value(condition).sql}::BOOLEAN, ${ifNull})` : 'true';
  }

  valueOrNull(term: Term, type: Type): string {
    const { sql, unfit } = this.#cast(term, type);
    return unfit ? `CASE WHEN NOT ${unfit} THEN ${sql} END` : sql;
  }

  checksOf(...terms: (Term | undefined)[]): Check[] {
    const inputs = withInputs(terms.filter((term) => term !== undefined));
    return [...inputs.flatMap((term) => this.#unavailable(term)), ...this.#unfit(inputs)];
  }

  #unavailable(term: Term): Check[] {
    if (term.kind !== 'field' || !this.#spool.unavailable?.has(term)) return [];
    return [
      {
        fails: `${isUnavailable(term)} AND ${internalSql(termName(term))} IS NULL`,
        reason: 'MissingValue',
        detail: `${term.name}: the source left the value out, and no upserted table has it; set REPLICA IDENTITY FULL on the source table`,
      },
    ];
  }

  #unfit(terms: Term[]): Check[] {
    return terms.flatMap((term): Check[] => {
      const fails = this.value(term).unfit;
      if (fails === undefined || term.kind === 'element') return [];
      if (term.kind === 'expression') {
        const detail = `${formatPath(term.at)} fails for this record, as when a cast or a sum does not fit`;
        return [{ fails, reason: 'ExpressionFailed', detail }];
      }
      const type = this.#binding.types.get(term)?.toString() ?? '';
      const detail = `${term.name}: not a ${type}, as was inferred; give its type in source.columns`;
      return [{ fails, reason: 'BadValue', detail }];
    });
  }

  /** With an element, a row for each; and one with none where the list is empty or null. */
  computeAll(terms: Term[], from: string, element?: ElementTerm): string {
    const shared = this.#compute(
      terms.filter((term) => !usesElement(term)),
      from,
    );
    if (!element) return shared;
    const list = `(${this.value(element.list).sql})`;
    const numbers = `list_transform(${list}, lambda item, number: number - 1)`;
    // Shorter lists are filled up with nulls, so the last keeps a row where the others are empty.
    const unnested = `(SELECT *, unnest(${list}) AS ${this.value(element).sql}, unnest(${numbers}) AS ${ELEMENT_NUMBER}, unnest([true]) AS ${internalSql('at least one')} FROM ${shared})`;
    return this.#compute(
      terms.filter((term) => withInputs([term]).includes(element)),
      unnested,
    );
  }

  /**
   * Adds a column for each expression. TRY makes an error null, and the struct around the value
   * tells that from a null result. Expressions that agree on what their names mean share a SELECT.
   */
  #compute(terms: Term[], from: string): string {
    return layersOf(terms).reduce((inner, { names, expressions }) => {
      const aliases = [...names].map(
        ([name, term]) => `, ${this.value(term).sql} AS ${quoteIdentifier(name)}`,
      );
      const hidden =
        names.size > 0 ? ` EXCLUDE (${[...names.keys()].map(quoteIdentifier).join(', ')})` : '';
      const results = expressions.map((term) => {
        const { sql } = term.expression;
        return `${isInfallible(term) ? sql : `TRY(struct_pack(v := ${sql}))`} AS ${internalSql(termName(term))}`;
      });
      // Otherwise DuckDB would copy the search into each condition that reads its result.
      const fence = expressions.some(({ expression }) => matchesList(expression.tree))
        ? ' OFFSET 0'
        : '';
      return `(SELECT *${hidden}, ${results.join(', ')} FROM (SELECT *${aliases.join('')} FROM ${inner})${fence})`;
    }, from);
  }

  value(term: Term): Cast {
    const column = internalSql(termName(term));
    switch (term.kind) {
      case 'metadata':
        return { sql: metadataSql(term.name, this.#spool) };
      case 'element':
        return { sql: column };
      case 'expression':
        if (isInfallible(term)) return { sql: column };
        return { sql: `struct_extract(${column}, 'v')`, unfit: `${column} IS NULL` };
      case 'field': {
        const guesses = this.#binding.guesses.get(term);
        const textOf = term.hasForms ? this.#textOf : undefined;
        if (guesses) return applyGuesses(column, term.type, [...guesses], textOf);
        return { sql: mapVariants(column, term.type, variantAsJson) };
      }
    }
  }

  #cast(term: Term, type: Type): Cast {
    if (isDecodedAs(term, type)) return { sql: `(${internalSql(termName(term))})` };
    const value = `(${this.value(term).sql})`;
    const found = this.#binding.types.get(term);
    if (!found) throw new RangeError(`${termName(term)} is not bound`);
    const isVariant = term.kind === 'field' && term.type === 'variant';
    return exactCast(isVariant ? unquoted(value) : value, found, type);
  }

  #castForColumn(term: Term, type: Type): Cast {
    const cast = this.#cast(term, type);
    if (term.kind !== 'metadata' || !term.own) return cast;
    return ownOrMetadata(`(${this.value(term.own).sql})`, this.#cast(term.own, type), cast);
  }

  #store({ term, column }: Output, sink: string): { column: Member; checks: Check[] } {
    const isBytes = column.takesBytes && this.#binding.types.get(term)?.typeId === BLOB.typeId;
    const type = isBytes ? 'binary' : column.type;
    const { sql, unfit: inexact } = this.#castForColumn(term, type);
    const outOfRange = column.outOfRange?.replaceAll(CHECKED, () => `(${sql})`);
    const missing = lacksRequired(`(${sql})`, column);
    const label = internalName(column.name) ?? column.name;
    const place = `${label} (${formatType(column.type)}) in sink ${sink}`;
    const checks: Check[] = [];
    const refuse = (fails: string | undefined, why = 'the value does not fit exactly'): void => {
      if (fails) checks.push({ fails, reason: 'BadValue', detail: `${place}: ${why}` });
    };
    refuse(inexact);
    refuse(outOfRange, column.outOfRangeDetail);
    if (missing)
      checks.push({
        fails: missing,
        reason: 'MissingValue',
        detail: `${place}: a required value is null or missing`,
        needsNullIn: isDecodedAs(term, type) && isPrimitive(type) ? [term] : undefined,
      });
    return { column: { name: column.name, type, sql }, checks };
  }
}

/** Only a key can say which row is meant. */
function keyless({ upsert, name }: SinkProgram, op: 'update' | 'delete'): Check[] {
  if (upsert?.key.length !== 0) return [];
  const detail = `the table has no key, so sink ${name} cannot ${op} its rows; give it a primaryKey under dynamic.tables, or use mode: changelog`;
  return [{ fails: `${OP} = ${OPS[op]}`, reason: 'MissingValue', detail }];
}

function isDecodedAs(term: Term, type: Type): term is FieldTerm & { inferred: false } {
  return term.kind === 'field' && !term.inferred && shapeOf(term.type) === shapeOf(type);
}

interface Layer {
  names: Map<string, Term>;
  expressions: ExpressionTerm[];
}

function layersOf(terms: Term[]): Layer[] {
  const layers: Layer[] = [];
  for (const term of terms) {
    if (term.kind !== 'expression') continue;
    const inputs = [...term.inputs];
    const after = layers.findLastIndex(({ expressions }) =>
      expressions.some((earlier) => inputs.some(([, input]) => input === earlier)),
    );
    const fitting = layers
      .slice(after + 1)
      .find(({ names }) => inputs.every(([name, input]) => (names.get(name) ?? input) === input));
    const layer: Layer = fitting ?? { names: new Map(), expressions: [] };
    if (!fitting) layers.push(layer);
    for (const [name, input] of inputs) layer.names.set(name, input);
    layer.expressions.push(term);
  }
  return layers;
}
