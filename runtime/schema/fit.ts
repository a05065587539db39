/** Tells whether a source table's rows can go straight into a table that evolves. */
import { isDeepStrictEqual } from 'node:util';
import { computedNames, type SinkSpec, unnestedField } from '../../crds/pipeline-sinks.ts';
import { hasEnvelope } from '../../crds/pipeline-source.ts';
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { currentSchema } from '../../iceberg/spec/metadata.ts';
import { parseType } from '../../iceberg/spec/type-syntax.ts';
import type { Field } from '../../iceberg/spec/types.ts';
import type { SourceTable } from '../formats/format.ts';
import { fieldOf } from '../formats/shapes.ts';
import type { SinkSchema } from '../model/rows.ts';
import type { TablePlan } from '../transform/row-sets.ts';
import { shapeOf } from '../transform/sql/field-types.ts';
import type { Plan } from '../transform/sql/plan.ts';
import { fieldsOf } from '../transform/sql/terms.ts';
import { hasOtherSpellings } from './column-names.ts';
import { absorb, byName, forSpark, lower } from './fields.ts';
import { History } from './history.ts';

/** What a sink's spec says of the names and types of its table's columns. */
export class ColumnRules {
  /** In lower case. */
  readonly computed: ReadonlySet<string>;
  /**
   * Whether a schema that needs no column changed can only be noted, and never refused. One of its
   * rows then does for that. An envelope's could change the key, or bar a truncation.
   */
  readonly takesSamples: boolean;
  readonly #unnested: string | undefined;
  readonly #stated: Map<string, { type: string }>;
  readonly #isForSpark: boolean;

  constructor({ source, transform }: PipelineSpec, sink: SinkSpec) {
    this.computed = new Set(computedNames(transform, sink).map(lower));
    this.takesSamples = sink.iceberg?.onSchemaConflict === 'BestEffort' && !hasEnvelope(source);
    this.#unnested = unnestedField(sink);
    this.#stated = byName(source.columns);
    this.#isForSpark = sink.iceberg?.dynamic?.sparkCompatibleTypes ?? false;
  }

  /** Whether a field of this name makes no column. */
  hides(name: string): boolean {
    return this.computed.has(lower(name)) || lower(name) === this.#unnested;
  }

  /** Less those that are hidden, and in the types that the spec asks for. */
  storable(fields: Field[]): Field[] {
    return fields
      .filter(({ name }) => !this.hides(name))
      .map((field) => {
        const type = this.#stated.get(lower(field.name))?.type;
        return this.adapt(
          type === undefined
            ? field
            : fieldOf(
                field.name,
                parseType(type, () => 0),
              ),
        );
      });
  }

  adapt(field: Field): Field {
    return this.#isForSpark ? forSpark(field) : field;
  }
}

/** Whether the table needs no change for what the source declares, and need not see all its rows to say so. */
export function isUpToDate({ metadata }: Table, source: SourceTable, rules: ColumnRules): boolean {
  const { fields } = currentSchema(metadata);
  const columns = byName(fields);
  if (![...rules.computed].every((name) => columns.has(name))) return false;
  if (!source.declared) return true;
  const history = new History(metadata.properties);
  const wanted = rules.storable(source.fields);
  return (
    (rules.takesSamples || history.isLatest(source)) &&
    history.aliasesIn(source.fields.map(({ name }) => name)).size === 0 &&
    wanted.every(({ name }) => columns.has(lower(name))) &&
    !hasOtherSpellings(wanted, fields) &&
    isDeepStrictEqual(absorb(fields, wanted), fields)
  );
}

/**
 * What decoding must refuse, since it would change the table. Undefined if decoding cannot tell, as
 * where a field is read in another type than its column has, or has no column yet.
 */
export function fitOf(
  { program }: Plan,
  { key = [], table }: SinkSchema,
  source: SourceTable,
  rules: ColumnRules,
): TablePlan['fit'] {
  const outputs = program.sinks.flatMap((sink) => sink.outputs);
  const notNull: string[] = [];
  for (const term of fieldsOf(program)) {
    const { column } =
      outputs.find((each) => each.term === term && each.column.name === term.name) ?? {};
    const isStored = column && shapeOf(column.type) === shapeOf(term.type);
    if (term.inferred || !(isStored ?? rules.hides(term.name))) return undefined;
    if (column?.required && !key.includes(column.name)) notNull.push(term.name);
  }
  const refusesUnknown = !source.declared;
  const history = new History(table?.metadata.properties ?? {});
  return { notNull, refusesUnknown, wantsSample: !refusesUnknown && !history.isLatest(source) };
}
