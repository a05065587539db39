import { evolves, type IcebergSinkSpec } from '../../crds/iceberg-sink.ts';
import { CLAIM_PREFIX } from '../../crds/table-definition.ts';
import { formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { currentSchema } from '../../iceberg/spec/metadata.ts';
import { namedFields } from '../../iceberg/spec/schema.ts';
import { parseType } from '../../iceberg/spec/type-syntax.ts';
import type { Field } from '../../iceberg/spec/types.ts';
import type { TableChange } from '../../iceberg/spec/updates.ts';
import { planSchemaChange } from '../../iceberg/table/evolution/plan.ts';
import { BadRecord } from '../model/bad-record.ts';
import { parseObject, spell } from '../formats/json/tree.ts';
import { fieldOf, mergeFields } from '../formats/shapes.ts';
import { primaryKeyOf } from '../transform/sql/upserts.ts';
import { StopAtRecord } from '../commit/stop-policy.ts';
import type { Census } from '../changes/census.ts';
import { type Decoding, planPile } from '../changes/pile-spool.ts';
import type { PiledChange, Version } from './misfit-file.ts';
import type { Sitting } from './misfits.ts';
import { absorb, byName, forSpark, lower, numberNew, reorder } from './fields.ts';
import { type Conflict, History } from './history.ts';
import { hasOtherSpellings, respell } from './column-names.ts';
import { Survey } from './survey.ts';

/** The columns that a table needs for a pile, and how the pile's rows are read into them. */
export class Fitting {
  fields: Field[];
  sourceFields: Field[] = [];
  readonly history: History;
  /** In lower case. */
  readonly computedNames: ReadonlySet<string>;
  readonly #sitting: Sitting;
  readonly #census: Census;
  readonly #sink: IcebergSinkSpec;
  readonly #table: Table | undefined;
  readonly #key: string[];
  readonly #refused = new Map<Version, BadRecord>();
  readonly #aliases = new Map<Version, Map<string, string>>();
  #hasOtherSpellings = false;
  #hasWarned = false;

  private constructor(sitting: Sitting, census: Census, table: Table | undefined) {
    const { transform, sinks } = sitting.context.pipeline.spec;
    const { iceberg, columns = [] } = sinks[census.pile.sink] ?? {};
    if (!iceberg) throw new RangeError(`sink ${census.pile.sink} has no table`);
    const schema = table && currentSchema(table.metadata);
    this.#sitting = sitting;
    this.#census = census;
    this.#sink = iceberg;
    this.#table = table;
    this.#key = schema ? primaryKeyOf(schema) : [];
    this.fields = schema?.fields ?? [];
    this.history = new History(table?.metadata.properties ?? {});
    this.computedNames = new Set([...transform.columns, ...columns].map(({ name }) => lower(name)));
  }

  /** @throws SchemaConflict if the sink stops at one */
  static async of(sitting: Sitting, census: Census, table: Table | undefined): Promise<Fitting> {
    const fitting = new Fitting(sitting, census, table);
    fitting.sourceFields = census.written.reduce<Field[]>(
      (all, { declared }) => mergeFields(all, declared?.fields ?? []),
      [],
    );
    if (table && !evolves(fitting.#sink)) return fitting;
    fitting.#followRenames();
    for (const version of census.written) {
      fitting.#takeDeclared(version);
      // The column may have come with this version.
      fitting.#followRenames();
    }
    await fitting.#takeRows();
    await fitting.#takeComputed();
    return fitting;
  }

  get decoding(): Decoding {
    const isMerged = new Set([...this.#census.sources, ...this.history.sources]).size > 1;
    const bytesOf = (change: PiledChange): Buffer => {
      const refusal = this.#refused.get(change.version);
      if (refusal) throw refusal;
      if (change.op === 'truncate' && isMerged)
        throw new BadRecord(
          'NoTable',
          `${this.#name} also holds the rows of other source tables, so it is not emptied`,
        );
      const isAsSent = !this.#hasOtherSpellings && this.#aliasesOf(change.version).size === 0;
      return isAsSent
        ? change.bytes
        : Buffer.from(
            spell(respell(parseObject(change.bytes), this.fields, this.#aliasesOf(change.version))),
          );
    };
    return { bytesOf, onFault: (fault, change) => this.#onFault(fault, change) };
  }

  /** Undefined if the table needs none. @throws BadRecord */
  changeTo({ metadata }: Table): TableChange | undefined {
    let lastId = metadata['last-column-id'];
    const schema = { ...currentSchema(metadata), fields: numberNew(this.fields, () => ++lastId) };
    const { change, refusals } = planSchemaChange(metadata, {
      schema,
      lastId,
      properties: this.history.edits,
    });
    if (refusals[0]) throw this.#conflict(refusals[0].message, this.#census.written.at(-1)?.starts);
    return change;
  }

  get #name(): string {
    return this.#table ? formatIdentifier(this.#table.identifier) : this.#census.pile.name;
  }

  /** Where rows have no schema, a value that its column cannot hold is all that shows a change of type. */
  #onFault(fault: BadRecord, { version, slot, offset }: PiledChange): never {
    const isConflict =
      fault.reason === 'BadValue' &&
      !version.declared &&
      evolves(this.#sink) &&
      this.#sink.onSchemaConflict !== 'BestEffort';
    throw isConflict ? this.#conflict(fault.message, [[slot, offset]]) : fault;
  }

  /** @param starts where it first shows in each partition */
  #conflict(finding: string, starts: Iterable<[slot: number, offset: number]> = []): BadRecord {
    const message = `${this.#name}: ${finding}`;
    if (this.#sink.onSchemaConflict === 'Stop') {
      const { ranges } = this.#sitting.intake;
      const unfit = [...starts].flatMap(([slot, offset]) =>
        ranges[slot] ? { ...ranges[slot], offset } : [],
      );
      const remedy = 'Make the same change to the table, or set onSchemaConflict to BestEffort';
      throw new StopAtRecord('SchemaConflict', `${message}. ${remedy}`, ranges, unfit);
    }
    if (!this.#hasWarned)
      this.#sitting.context.log.warn(
        { table: this.#name, conflict: finding },
        'the records that conflict with the table are bad records',
      );
    this.#hasWarned = true;
    return new BadRecord('SchemaConflict', message);
  }

  /** A declared table's columns keep the names that its resource gives them. */
  #followRenames(): void {
    const isDeclared = Object.keys(this.#table?.metadata.properties ?? {}).some((key) =>
      key.startsWith(CLAIM_PREFIX),
    );
    if (this.#sink.onSchemaConflict !== 'BestEffort' || isDeclared) return;
    for (const alteration of this.#census.pile.alterations)
      this.fields = this.history.follow(alteration, this.fields);
    this.#aliases.clear();
  }

  #aliasesOf(version: Version): Map<string, string> {
    const aliases =
      this.#aliases.get(version) ??
      this.history.aliasesIn(version.declared?.fields.map(({ name }) => name) ?? []);
    this.#aliases.set(version, aliases);
    return aliases;
  }

  #takeDeclared(version: Version): void {
    if (!version.declared) return;
    const aliases = this.#aliasesOf(version);
    const nameOf = (name: string): string => aliases.get(lower(name)) ?? name;
    const fields = this.#storable(
      version.declared.fields.map((field) => ({ ...field, name: nameOf(field.name) })),
    );
    const wanted = { fields, key: version.key.map(nameOf) };
    const isNew = this.history.isNew(version);
    const conflicts = isNew
      ? this.history.conflicts(version, wanted, { fields: this.fields, key: this.#currentKey() })
      : [];
    try {
      this.#answer(conflicts, fields, version);
      this.fields = absorb(this.fields, fields);
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      this.#refused.set(version, error);
      return;
    }
    this.#hasOtherSpellings ||= hasOtherSpellings(fields, this.fields);
    if (isNew) this.history.adopt(version, wanted);
  }

  /** By the columns' present names. */
  #currentKey(): string[] {
    const aliases = this.history.aliasesIn(
      this.#key.filter((name) => !byName(this.fields).has(lower(name))),
    );
    return this.#sink.mode === 'upsert'
      ? this.#key.map((name) => aliases.get(lower(name)) ?? name)
      : [];
  }

  /** Rows that were merged by a key that no longer tells them apart would be lost, so no effort is made there. */
  #answer(conflicts: Conflict[], fields: Field[], { starts }: Version): void {
    const fatal = conflicts.find(
      ({ kind }) => kind === 'key' || this.#sink.onSchemaConflict !== 'BestEffort',
    );
    if (fatal) throw this.#conflict(fatal.message, starts);
    for (const { kind, message } of conflicts) {
      if (kind === 'reorder')
        this.fields = reorder(
          this.fields,
          fields.map(({ name }) => name),
        );
      if (this.#table)
        this.#sitting.context.log.warn(
          { table: this.#name, conflict: message },
          'following the source as far as the table can',
        );
    }
  }

  /** Less those that a computed column hides, and in the types that the spec asks for. */
  #storable(fields: Field[]): Field[] {
    const stated = byName(this.#sitting.context.pipeline.spec.source.columns);
    return fields
      .filter(({ name }) => !this.computedNames.has(lower(name)))
      .map((field) => {
        const type = stated.get(lower(field.name))?.type;
        return this.#adapt(
          type === undefined
            ? field
            : fieldOf(
                field.name,
                parseType(type, () => 0),
              ),
        );
      });
  }

  #adapt(field: Field): Field {
    return this.#sink.dynamic?.sparkCompatibleTypes ? forSpark(field) : field;
  }

  async #takeRows(): Promise<void> {
    const key = this.#currentKey().map(lower);
    const fixed = new Set([...key, ...this.#key.map(lower), ...this.computedNames]);
    const mayRelax = [...namedFields({ type: 'struct', fields: this.fields })].some(
      ([name, { required }]) => required && !fixed.has(lower(name)),
    );
    if (!mayRelax && this.#census.written.every(({ declared }) => declared)) return;

    const known = this.fields.filter(({ name }) => !this.computedNames.has(lower(name)));
    const survey = new Survey(known);
    await this.#sitting.forEach(this.#census.pile, ({ op, version, bytes }) => {
      if (op !== 'write' || this.#refused.has(version) || (version.declared && !mayRelax)) return;
      const row = parseObject(bytes);
      survey.add(version.declared ? respell(row, known, this.#aliasesOf(version)) : row);
    });
    this.#takeSurveyed(survey, fixed);
  }

  #takeSurveyed(survey: Survey, fixed: ReadonlySet<string>): void {
    const found = survey.fields(fixed);
    const [grown, own] = [byName(found), byName(this.fields)];
    const stated = this.#sitting.context.pipeline.spec.source.columns.filter(
      ({ name }) => survey.has(name) && !grown.has(lower(name)),
    );
    const added = [...found, ...stated.map(({ name }) => fieldOf(name, 'string'))].filter(
      ({ name }) => !own.has(lower(name)),
    );
    const kept = this.fields.map((field) =>
      this.computedNames.has(lower(field.name)) ? field : (grown.get(lower(field.name)) ?? field),
    );
    this.fields = [...kept, ...this.#storable(added)];
    this.sourceFields = mergeFields(found, this.sourceFields);
    this.#hasOtherSpellings ||= survey.hasOtherSpellings;
  }

  async #takeComputed(): Promise<void> {
    const own = byName(this.fields);
    const isMissing = (name: string): boolean =>
      this.computedNames.has(lower(name)) && !own.has(lower(name));
    if (this.#census.written.length === 0 || ![...this.computedNames].some(isMissing)) return;
    const { program } = await planPile(this.#sitting, this.#census.pile, {
      columns: [undefined],
      shape: { fields: this.sourceFields, isLoose: true },
    });
    const computed = (program.sinks[0]?.outputs ?? [])
      .map(({ column }) => column)
      .filter(({ name }) => isMissing(name));
    this.fields = [...this.fields, ...computed.map((column) => this.#adapt(column))];
  }
}
