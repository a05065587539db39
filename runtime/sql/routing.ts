/** The SQL that takes a checkpoint's spool to a verdict for each record and rows for each sink. */
import { formatPath } from '../../crds/problems.ts';
import { quoteIdentifier, quoteString } from '../../iceberg/parquet/sql.ts';
import { formatType } from '../../iceberg/spec/type-syntax.ts';
import type { Type } from '../../iceberg/spec/types.ts';
import type { BadRecordReason } from '../decode/bad-record.ts';
import type { Binding } from './binder.ts';
import { type CheckpointContext, internalSql, metadataSql, termName } from './envelope.ts';
import { type Cast, exactCast } from './exact-cast.ts';
import { shapeOf } from './field-types.ts';
import { applyGuesses } from './inference.ts';
import { lacksRequired } from './required.ts';
import {
  type ExpressionTerm,
  type Output,
  type Program,
  type SinkProgram,
  type Term,
  withInputs,
} from './terms.ts';

export interface Routing {
  /** A FROM item with the spool's columns and `FAULT`; the rest are SQL over it. */
  relation: string;
  /** For each sink, whether it takes the record, and its table's columns. */
  sinks: { takes: string; columns: string }[];
  eventTime: string;
  /** What the record's fault is, where it has one. */
  reason: string;
  detail: string;
  canFail: boolean;
}

/** The number of the first check that the record fails, or null. */
export const FAULT = internalSql('fault');

interface Check {
  fails: string;
  reason: BadRecordReason;
  detail: string;
}

export function routeSpool(
  program: Program,
  binding: Binding,
  spool: { path: string; context: CheckpointContext },
): Routing {
  const router = new Router(binding, spool.context);
  const { filter, eventTime } = program;
  const passes = router.holds(filter);
  const sinks = program.sinks.map((sink) => router.sink(sink, passes));
  const checks = [...router.checksOf(filter), ...sinks.flatMap((sink) => sink.checks)];

  const cases = checks.map(({ fails }, index) => `WHEN ${fails} THEN ${index + 1}`);
  const fault = checks.length > 0 ? `CASE ${cases.join(' ')} END` : 'NULL::INTEGER';
  const byFault = (texts: string[]): string =>
    `([${texts.map(quoteString).join(', ')}]::VARCHAR[])[${FAULT}]`;
  const computed = router.compute(program.terms, readSpool(spool.path));
  return {
    relation: `(SELECT *, ${fault} AS ${FAULT} FROM ${computed})`,
    sinks: sinks.map(({ routed, columns }) => ({
      takes: `(${FAULT} IS NULL AND ${routed})`,
      columns,
    })),
    eventTime: eventTime ? router.valueOrNull(eventTime, 'timestamptz') : 'NULL::TIMESTAMPTZ',
    reason: byFault(checks.map(({ reason }) => reason)),
    detail: byFault(checks.map(({ detail }) => detail)),
    canFail: checks.length > 0,
  };
}

export function readSpool(path: string): string {
  return `read_parquet(${quoteString(path)}, hive_partitioning = false)`;
}

function guarded(guard: string, checks: Check[]): Check[] {
  return checks.map((check) => ({ ...check, fails: `${guard} AND ${check.fails}` }));
}

class Router {
  readonly #binding: Binding;
  readonly #context: CheckpointContext;

  constructor(binding: Binding, context: CheckpointContext) {
    this.#binding = binding;
    this.#context = context;
  }

  /** A record answers only for the values that are needed of it, on the way that it goes. */
  sink(sink: SinkProgram, passes: string): { routed: string; columns: string; checks: Check[] } {
    const routed = `${passes} AND ${this.holds(sink.when)}`;
    const stored = sink.outputs.map((output) => this.#store(output, sink.name));
    const inputs = this.checksOf(...sink.outputs.map(({ term }) => term));
    return {
      routed,
      columns: stored.map(({ column }) => column).join(', '),
      checks: [
        ...guarded(passes, this.checksOf(sink.when)),
        ...guarded(routed, [...inputs, ...stored.flatMap(({ checks }) => checks)]),
      ],
    };
  }

  holds(condition: Term | undefined): string {
    return condition ? `coalesce(${this.#value(condition).sql}::BOOLEAN, false)` : 'true';
  }

  valueOrNull(term: Term, type: Type): string {
    const { sql, unfit } = this.#cast(term, type);
    return unfit ? `CASE WHEN NOT ${unfit} THEN ${sql} END` : sql;
  }

  checksOf(...terms: (Term | undefined)[]): Check[] {
    return withInputs(terms.filter((term) => term !== undefined)).flatMap((term): Check[] => {
      const fails = this.#value(term).unfit;
      if (fails === undefined) return [];
      if (term.kind === 'expression') {
        const detail = `${formatPath(term.at)} fails for this record, as when a cast or a sum does not fit`;
        return [{ fails, reason: 'ExpressionFailed', detail }];
      }
      const type = this.#binding.types.get(term)?.toString() ?? '';
      const detail = `${term.name}: not a ${type}, as was inferred; give its type in source.columns`;
      return [{ fails, reason: 'BadValue', detail }];
    });
  }

  /**
   * Adds a column for each expression. TRY makes an error null, and the struct around the value
   * tells that from a null result. Expressions that agree on what their names mean share a SELECT.
   */
  compute(terms: Term[], from: string): string {
    return layersOf(terms).reduce((inner, { names, expressions }) => {
      const aliases = [...names].map(
        ([name, term]) => `, ${this.#value(term).sql} AS ${quoteIdentifier(name)}`,
      );
      const hidden =
        names.size > 0 ? ` EXCLUDE (${[...names.keys()].map(quoteIdentifier).join(', ')})` : '';
      const results = expressions.map(
        (term) => `TRY(struct_pack(v := ${term.expression.sql})) AS ${internalSql(termName(term))}`,
      );
      return `(SELECT *${hidden}, ${results.join(', ')} FROM (SELECT *${aliases.join('')} FROM ${inner}))`;
    }, from);
  }

  #value(term: Term): Cast {
    const column = internalSql(termName(term));
    switch (term.kind) {
      case 'metadata':
        return { sql: metadataSql(term.name, this.#context) };
      case 'expression':
        return { sql: `struct_extract(${column}, 'v')`, unfit: `${column} IS NULL` };
      case 'field': {
        const guesses = this.#binding.guesses.get(term);
        return guesses ? applyGuesses(column, term.type, [...guesses]) : { sql: column };
      }
    }
  }

  #cast(term: Term, type: Type): Cast {
    const value = `(${this.#value(term).sql})`;
    const decoded = term.kind === 'field' && !term.inferred && shapeOf(term.type) === shapeOf(type);
    if (decoded) return { sql: value };
    const found = this.#binding.types.get(term);
    if (!found) throw new RangeError(`${termName(term)} is not bound`);
    return exactCast(value, found, type);
  }

  #store({ term, column }: Output, sink: string): { column: string; checks: Check[] } {
    const { sql, unfit } = this.#cast(term, column.type);
    const missing = lacksRequired(`(${sql})`, column);
    const place = `${column.name} (${formatType(column.type)}) in sink ${sink}`;
    const checks: Check[] = [];
    if (unfit)
      checks.push({
        fails: unfit,
        reason: 'BadValue',
        detail: `${place}: the value does not fit exactly`,
      });
    if (missing)
      checks.push({
        fails: missing,
        reason: 'MissingValue',
        detail: `${place}: a required value is null or missing`,
      });
    return { column: `${sql} AS ${quoteIdentifier(column.name)}`, checks };
  }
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
