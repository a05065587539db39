/** A pipeline's transform as a graph of terms: each is one value for each record. */
import type { FieldPath } from '../../../crds/problems.ts';
import type { Field, Type } from '../../../iceberg/spec/types.ts';
import type { RecordShape } from '../../formats/encoding.ts';
import type { Expression } from './expression.ts';

export interface FieldTerm {
  kind: 'field';
  id: number;
  name: string;
  /** As it is spooled. In an inferred field every primitive is text, to be typed at the checkpoint. */
  type: Type;
  inferred: boolean;
  /** It is inferred and part of the deduplication key, so each value is spooled with its form. */
  hasForms?: boolean;
}

export interface MetadataTerm {
  kind: 'metadata';
  id: number;
  name: MetadataName;
}

export interface ExpressionTerm {
  kind: 'expression';
  id: number;
  expression: Expression;
  /** What each name in it stands for, by that name in lower case. */
  inputs: ReadonlyMap<string, Term>;
  at: FieldPath;
}

export type Term = FieldTerm | MetadataTerm | ExpressionTerm;

export const METADATA_NAMES = [
  '_topic',
  '_partition',
  '_offset',
  '_timestamp',
  '_key',
  '_headers',
  '_checkpoint_id',
] as const;

/** With a CDC format, where the change was made. */
export const ORIGIN_NAMES = ['_database', '_schema', '_table'] as const;

export type MetadataName = (typeof METADATA_NAMES | typeof ORIGIN_NAMES)[number];

export interface SinkColumn extends Field {
  /** SQL that is true where the sink cannot hold a value of this type. The value is `CHECKED`. */
  outOfRange?: string | undefined;
  /** It is text that may hold any bytes. */
  takesBytes?: boolean;
}

/** A column of a target, and what fills it. */
export interface Output {
  column: SinkColumn;
  term: Term;
}

/** By the names of columns. */
export interface Upsert {
  key: string[];
  /** The part of the key that is not computed, if a delete could carry that alone. */
  shortKey: string[] | undefined;
  version: string | undefined;
}

export interface SinkProgram {
  name: string;
  when: ExpressionTerm | undefined;
  outputs: Output[];
  /** For a sink that takes whole rows, until their types are known. */
  row: { name: string; term: Term }[];
  upsert: Upsert | undefined;
  /** Set if it takes messages, not columns. */
  message: { value: 'original' | 'json'; maxBytes: number } | undefined;
}

export interface Program {
  /** Every term, each after its inputs. */
  terms: Term[];
  filter: ExpressionTerm | undefined;
  eventTime: Term | undefined;
  lateRecords: 'Keep' | 'Drop' | 'DeadLetter';
  duplicateKey: Term[];
  /** Whether records may be deletes, and so are spooled with an `op`. */
  hasOps: boolean;
  sinks: SinkProgram[];
  warnings: SpecNote[];
}

/** What a pipeline's SQL is fitted to. */
export interface Surroundings {
  /** Each sink's columns, or undefined where it has none of its own or they are not known. */
  columns: (SinkColumn[] | undefined)[];
  /** Each table's primary key, where it is known. */
  keys?: (string[] | undefined)[];
  shape: RecordShape;
}

export interface SpecNote {
  at: FieldPath;
  message: string;
}

/** The spec's SQL cannot be run. */
export class ProgramError extends Error {
  override readonly name = 'ProgramError';
  readonly notes: SpecNote[];

  constructor(notes: SpecNote[]) {
    super(notes.map(({ message }) => message).join('; '));
    this.notes = notes;
  }
}

export function fieldsOf(program: Program): FieldTerm[] {
  return program.terms.filter((term) => term.kind === 'field');
}

/** These terms and all that they are computed from, each after its inputs. */
export function withInputs(terms: Term[]): Term[] {
  const found = new Set(terms);
  for (const term of found) {
    if (term.kind === 'expression') for (const input of term.inputs.values()) found.add(input);
  }
  return [...found].sort((a, b) => a.id - b.id);
}

/** The fields that say which row a delete is for, and whether it is a sink's. */
export function fieldsOfDeletes({ filter, eventTime, sinks }: Program): FieldTerm[] {
  const terms = sinks.flatMap(({ when, outputs, upsert }) => {
    const needed = outputs.filter(
      ({ column: { name } }) => upsert?.key.includes(name) === true || name === upsert?.version,
    );
    return [when, ...needed.map(({ term }) => term)];
  });
  return withInputs([filter, eventTime, ...terms].filter((term) => term !== undefined)).filter(
    (term) => term.kind === 'field',
  );
}
