/** Types the inferred fields of a deduplication key as if each record were alone in its checkpoint. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { childrenOf, isPrimitive, type Type } from '../../../iceberg/spec/types.ts';
import { FORMS, LONG_DIGITS } from '../../formats/forms.ts';
import { Sightings } from '../../formats/sightings.ts';
import { internalSql } from '../../model/rows.ts';
import type { Binder, Binding } from './binder.ts';
import { member } from './exact-cast.ts';
import { type Evidence, formOf, primitiveCount } from './inference.ts';
import { termName } from './metadata.ts';
import { type FieldTerm, type Program, ProgramError, type Term, withInputs } from './terms.ts';

/** The records whose values, for one part of the key, have the same forms. */
export interface KeyCase {
  forms: number[];
  /** True of those records. */
  condition: string;
  binding: Binding;
  /** As it would be if their numbers were all plain integers. */
  ofIntegers: Binding;
}

/** For the parts of the key that use an inferred field. */
export type KeyBindings = ReadonlyMap<Term, KeyCase[]>;

const NULL_FORM = 0;

export function isPlainField(term: Term): term is FieldTerm {
  return term.kind === 'field' && isPrimitive(term.type);
}

export async function bindKeys(
  connection: DuckDBConnection,
  { program, binder }: { program: Program; binder: Binder },
  evidence: Evidence,
  spool: string,
): Promise<KeyBindings> {
  const bindings = new Map<Term, KeyCase[]>();
  for (const term of program.duplicateKey) {
    const fields = withInputs([term]).filter(
      (input): input is FieldTerm => input.kind === 'field' && input.inferred,
    );
    if (fields.length === 0) continue;
    const columns = fields
      .flatMap((field) => primitivesOf(internalSql(termName(field)), field.type))
      .map((value) => `coalesce(${formOf(value)}, ${NULL_FORM})`);
    const combinations = isPlainField(term)
      ? [...(evidence.get(term)?.[0]?.forms ?? [])].map((form) => [form])
      : await distinct(connection, columns, spool);
    const bind = (forms: number[]): Promise<Binding> =>
      binder.bind(connection, evidenceOf(fields, forms)).catch((error: unknown) => {
        if (error instanceof ProgramError) return binder.bind(connection);
        throw error;
      });
    const cases: KeyCase[] = [];
    for (const forms of combinations) {
      cases.push({
        forms,
        condition: columns.map((column, index) => `${column} = ${forms[index]}`).join(' AND '),
        binding: await bind(forms),
        ofIntegers: await bind(forms.map((form) => Math.min(form, FORMS.long))),
      });
    }
    bindings.set(term, cases);
  }
  return bindings;
}

async function distinct(
  connection: DuckDBConnection,
  columns: string[],
  spool: string,
): Promise<number[][]> {
  const result = await connection.runAndReadAll(
    `SELECT DISTINCT ${columns.join(', ')} FROM ${spool}`,
  );
  return result.getRowsJS() as number[][];
}

function primitivesOf(value: string, type: Type): string[] {
  if (isPrimitive(type)) return [value];
  return childrenOf(type).flatMap((child) => primitivesOf(member(value, child.name), child.type));
}

function evidenceOf(fields: FieldTerm[], forms: number[]): Evidence {
  const queue = forms.map(sightingsOf);
  return new Map(fields.map((field) => [field, queue.splice(0, primitiveCount(field.type))]));
}

function sightingsOf(form: number): Sightings {
  const sightings = new Sightings();
  if (form === FORMS.text) sightings.counts.text++;
  else if (form === FORMS.boolean) sightings.counts.boolean++;
  else if (form === FORMS.array) sightings.counts.array++;
  else if (form === FORMS.long) sightings.addNumber(1, 0);
  else if (form === FORMS.double) sightings.addNumber(1, Infinity);
  else if (form !== NULL_FORM) sightings.addNumber(LONG_DIGITS + 1, form - FORMS.decimal);
  return sightings;
}
