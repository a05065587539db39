/** Resolves every name in a pipeline's SQL and in its targets' schemas to a term. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { didYouMean } from '../../../crds/nearest.ts';
import type { SinkSpec } from '../../../crds/pipeline-sinks.ts';
import { hasEnvelope } from '../../../crds/pipeline-source.ts';
import type { FieldPath } from '../../../crds/problems.ts';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import type { Field } from '../../../iceberg/spec/types.ts';
import { NO_SHAPE } from '../../formats/encoding.ts';
import { CHANGE_NAMES, lower, type SinkTraits } from '../../model/rows.ts';
import { restTerm } from '../rest-columns.ts';
import { typeOfBefore } from './before-row.ts';
import { type Expression, parseExpression } from './expression.ts';
import { splitCondition } from './logic.ts';
import { isReserved } from './own-fields.ts';
import { RecordFields } from './record-fields.ts';
import { rowNames } from './row.ts';
import { SqlError } from './syntax-tree.ts';
import {
  type ElementTerm,
  type ExpressionTerm,
  type Logic,
  METADATA_NAMES,
  type MetadataName,
  type MetadataTerm,
  ORIGIN_NAMES,
  type PlanInputs,
  type Program,
  ProgramError,
  type SinkProgram,
  type SpecNote,
  type Term,
  withInputs,
} from './terms.ts';
import { upsertOf } from './upserts.ts';

/** Computed columns, by name in lower case, since SQL ignores case. */
type Scope = ReadonlyMap<string, Term>;

/** A filter with its computed columns: the transform's, or one sink's. */
interface Stage {
  columns: SinkSpec['columns'];
  condition: string | undefined;
  at: FieldPath;
  conditionKey: 'filter' | 'when';
  /** Whether a table that takes removals is behind it. */
  isAskedOfRemovals: boolean;
}

interface Staged {
  scope: Scope;
  condition: ExpressionTerm | undefined;
  logic?: Logic | undefined;
}

/** @throws ProgramError */
export function buildProgram(connection: DuckDBConnection, inputs: PlanInputs): Promise<Program> {
  return new ProgramBuilder(connection, inputs).build();
}

/** Every expression of the spec, with no regard to types. @throws ProgramError */
export async function parseExpressions(
  connection: DuckDBConnection,
  inputs: PlanInputs,
): Promise<Expression[]> {
  const builder = new ProgramBuilder(connection, { ...inputs, schemas: [], shape: NO_SHAPE });
  await builder.parse();
  return builder.expressions.map(({ expression }) => expression);
}

class ProgramBuilder {
  readonly #connection: DuckDBConnection;
  readonly #spec: PipelineSpec;
  readonly #inputs: PlanInputs;
  readonly #terms: Term[] = [];
  readonly #fields: RecordFields;
  readonly #computed: { name: string; term: Term; at: FieldPath }[] = [];
  readonly #errors: SpecNote[] = [];
  #before: MetadataTerm | undefined;

  constructor(connection: DuckDBConnection, inputs: PlanInputs) {
    this.#connection = connection;
    this.#spec = inputs.spec;
    this.#inputs = inputs;
    this.#fields = new RecordFields(inputs, this.#terms);
  }

  get expressions(): ExpressionTerm[] {
    return this.#terms.filter((term) => term.kind === 'expression');
  }

  async parse(): Promise<{ shared: Staged; sinks: SinkProgram[] }> {
    const { transform } = this.#spec;
    const shared = await this.#stage(new Map(), {
      columns: transform.columns,
      condition: transform.filter,
      at: ['spec', 'transform'],
      conditionKey: 'filter',
      isAskedOfRemovals: this.#inputs.sinks.some((index) =>
        takesRemovals(this.#inputs.traits[index]),
      ),
    });
    const sinks: SinkProgram[] = [];
    for (const index of this.#inputs.sinks) sinks.push(await this.#sink(shared, index));
    if (this.#errors.length > 0) throw new ProgramError(this.#errors);
    return { shared, sinks };
  }

  async build(): Promise<Program> {
    const { shared, sinks } = await this.parse();
    const { source, transform, eventTime: given } = this.#spec;
    const { isConditionsOnly = false } = this.#inputs;
    const [time, deduplicate] = isConditionsOnly ? [] : [given, transform.deduplicate];
    const eventTime = time && this.#eventTime(shared.scope, time.column);
    const keyAt = ['spec', 'transform', 'deduplicate', 'key'];
    const duplicateKey =
      deduplicate?.key.map((name) => this.#resolve(shared.scope, name, keyAt)) ?? [];
    const used = withInputs(
      [
        ...[shared.condition, eventTime, ...duplicateKey],
        ...sinks.flatMap(({ when, element, outputs, row }) => [
          ...[when, element],
          ...[...outputs, ...row].map(({ term }) => term),
        ]),
      ].filter((term) => term !== undefined),
    );
    for (const uses of withInputs(duplicateKey).flatMap((term) => this.#fields.usesOf(term) ?? []))
      uses.isInDuplicateKey = true;
    const names = [...this.#computed.map(({ name }) => name), ...METADATA_NAMES];
    const warnings = [...this.#unusedColumns(used), ...this.#fields.assignTypes(names)];
    if (this.#before)
      this.#before.type = typeOfBefore(this.#before, this.#terms, this.#fields.known);
    for (const term of withInputs(duplicateKey))
      if (term.kind === 'field' && term.inferred) term.hasForms = true;
    return {
      // An unused expression is checked all the same; DuckDB does not run it.
      terms: withInputs([...used, ...this.expressions]),
      filter: shared.condition,
      eventTime,
      lateRecords: time?.lateRecords ?? 'Keep',
      duplicateKey,
      hasEnvelope: hasEnvelope(source),
      // The rows that conditions turn away are reported by their indexes.
      hasOps:
        isConditionsOnly ||
        hasEnvelope(source) ||
        sinks.some(({ traits }) => takesRemovals(traits)),
      sinks,
      warnings,
    };
  }

  async #sink({ scope: shared, logic: filter }: Staged, index: number): Promise<SinkProgram> {
    const [sink, traits] = [this.#spec.sinks[index], this.#inputs.traits[index]];
    if (!sink || !traits) throw new RangeError(`there is no sink ${index}`);
    const at = ['spec', 'sinks', index];
    const element = await this.#element(shared, sink, [...at, 'unnest', 'expression']);
    const outer = element ? new Map(shared).set(lower(sink.unnest?.as ?? ''), element) : shared;
    const isAskedOfRemovals = takesRemovals(traits);
    const stage: Stage = {
      columns: sink.columns,
      condition: sink.when,
      at,
      conditionKey: 'when',
      isAskedOfRemovals,
    };
    const { scope: staged, condition, logic } = await this.#stage(outer, stage);
    const scope = this.#withDeletionMarks(staged, sink);
    const { columns, key, restColumn } = this.#inputs.schemas[index] ?? {};
    const outputs = (columns ?? []).map((column) => ({
      column,
      term:
        column.name === restColumn
          ? this.#add<Term>(restTerm(this.#terms.length, index, column))
          : this.#filling(scope, column.name, at, column),
    }));
    if (traits.addedColumn) {
      const { column, expression, at: within } = traits.addedColumn;
      const added = await this.#computedTerm(scope, expression, [...at, ...within]);
      if (added) outputs.push({ column, term: added.term });
    }
    for (const { column, term } of outputs)
      this.#fields.lendType(term, column.type, traits.isTable);
    const names = !columns && traits.takesRow ? rowNames(this.#inputs, index) : [];
    return {
      ...{ index, name: sink.name, traits, when: condition, element, outputs },
      removalConditions: isAskedOfRemovals
        ? [filter, logic].filter((each) => each !== undefined)
        : undefined,
      row: names.map((name) => ({
        name,
        term: this.#filling(scope, name, at),
      })),
      upsert: upsertOf(this.#spec, index, outputs, key),
    };
  }

  #withDeletionMarks(scope: Scope, { iceberg }: SinkSpec): Scope {
    if (!iceberg?.softDeletes) return scope;
    return new Map(scope)
      .set(lower(iceberg.softDeletes.column), this.#metadata('is deleted'))
      .set(lower(iceberg.softDeletes.timeColumn), this.#metadata('deleted at'));
  }

  #metadata(name: MetadataName): MetadataTerm {
    const add = (): MetadataTerm => this.#add({ kind: 'metadata', id: this.#terms.length, name });
    return name === '_before' ? (this.#before ??= add()) : add();
  }

  async #element(
    scope: Scope,
    { unnest }: SinkSpec,
    at: FieldPath,
  ): Promise<ElementTerm | undefined> {
    const list = unnest && (await this.#computedTerm(scope, unnest.expression, at));
    return list && this.#add({ kind: 'element', id: this.#terms.length, list: list.term, at });
  }

  /** An expression that only names a field is that field, and so lends it its type. */
  async #computedTerm(
    scope: Scope,
    text: string,
    at: FieldPath,
  ): Promise<{ term: Term; expression: Expression } | undefined> {
    const expression = await this.#parse(text, at);
    if (!expression) return undefined;
    const { bareName } = expression;
    const term =
      bareName === undefined
        ? this.#expression(scope, expression, at)
        : this.#resolve(scope, bareName, at);
    return { term, expression };
  }

  /** As in a SELECT, the condition may use the computed columns, but not one that hides a name. */
  async #stage(outer: Scope, stage: Stage): Promise<Staged> {
    const scope = new Map(outer);
    const conditionScope = new Map(outer);
    for (const [index, { name, expression: text }] of stage.columns.entries()) {
      const at = [...stage.at, 'columns', index];
      const computed = await this.#computedTerm(scope, text, [...at, 'expression']);
      if (!computed) continue;
      const { term, expression } = computed;
      const others = [...expression.references, ...this.#spec.source.columns];
      const hides = outer.has(lower(name)) || others.some((o) => lower(o.name) === lower(name));
      if (!hides) conditionScope.set(lower(name), term);
      scope.set(lower(name), term);
      this.#computed.push({ name, term, at: [...at, 'name'] });
    }
    const at = [...stage.at, stage.conditionKey];
    const termOf = async (text: string): Promise<ExpressionTerm | undefined> => {
      const parsed = await this.#parse(text, at);
      return parsed && this.#expression(conditionScope, parsed, at);
    };
    const condition = stage.condition === undefined ? undefined : await termOf(stage.condition);
    if (!condition || !stage.isAskedOfRemovals) return { scope, condition };
    return { scope, condition, logic: await splitCondition(this.#connection, condition, termOf) };
  }

  async #parse(text: string, at: FieldPath): Promise<Expression | undefined> {
    try {
      return await parseExpression(this.#connection, text, this.#spec);
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
      this.#errors.push({ at, message: error.message });
      return undefined;
    }
  }

  #expression(scope: Scope, expression: Expression, at: FieldPath): ExpressionTerm {
    const inputs = new Map<string, Term>();
    for (const reference of expression.references) {
      const term = this.#resolve(scope, reference.name, at);
      this.#fields.usesOf(term)?.references.push(reference);
      inputs.set(lower(reference.name), term);
    }
    return this.#add({ kind: 'expression', id: this.#terms.length, expression, inputs, at });
  }

  #eventTime(scope: Scope, name: string): Term {
    const term = this.#resolve(scope, name, ['spec', 'eventTime', 'column']);
    this.#fields.lendType(term, 'timestamptz');
    return term;
  }

  #resolve(scope: Scope, name: string, at: FieldPath): Term {
    const computed = scope.get(lower(name));
    if (computed) return computed;
    const metadata = [
      ...METADATA_NAMES,
      ...(hasEnvelope(this.#spec.source)
        ? [...ORIGIN_NAMES, ...CHANGE_NAMES.filter((each) => !this.#fields.has(each))]
        : []),
    ].find((known) => known === lower(name));
    return metadata ? this.#metadata(metadata) : this.#fields.named(name, at);
  }

  /** What fills a sink's column of this name. */
  #filling(scope: Scope, name: string, at: FieldPath, column?: Field): Term {
    const term = this.#resolve(scope, name, at);
    const mayBeOwn = term.kind === 'metadata' && isReserved(name) && !scope.has(lower(name));
    return mayBeOwn ? this.#fields.filling(term, column, at) : term;
  }

  #add<T extends Term>(term: T): T {
    this.#terms.push(term);
    return term;
  }

  #unusedColumns(used: Term[]): SpecNote[] {
    const stored = this.#inputs.schemas
      .flatMap((schema) => schema?.columns ?? [])
      .map(({ name }) => name);
    return this.#computed
      .filter(({ term }) => !used.includes(term))
      .map(({ name, at }) => ({
        at,
        message: `no target table has a column "${name}", and no expression uses it${didYouMean(name, stored)}`,
      }));
  }
}

function takesRemovals(traits: SinkTraits | undefined): boolean {
  return traits?.isTable === true && traits.operations.includes('delete');
}
