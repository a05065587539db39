/** A pipeline's transform as a graph of terms: each is one value for each record. */
import type { FieldPath } from '../../crds/problems.ts';
import type { Field, Type } from '../../iceberg/spec/types.ts';
import type { Expression } from './expression.ts';

export interface FieldTerm {
  kind: 'field';
  id: number;
  name: string;
  /** As it is spooled. In an inferred field every primitive is text, to be typed at the checkpoint. */
  type: Type;
  inferred: boolean;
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

export type MetadataName = (typeof METADATA_NAMES)[number];

/** A column of a target, and what fills it. */
export interface Output {
  column: Field;
  term: Term;
}

export interface SinkProgram {
  name: string;
  when: ExpressionTerm | undefined;
  outputs: Output[];
}

export interface Program {
  /** Every term, each after its inputs. */
  terms: Term[];
  filter: ExpressionTerm | undefined;
  eventTime: Term | undefined;
  sinks: SinkProgram[];
  warnings: SpecNote[];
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
