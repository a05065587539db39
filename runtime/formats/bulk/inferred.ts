/** Notes the kinds of inferred fields' values, for the records that the machine keeps and no others. */
import { Sightings } from '../sightings.ts';

export const NO_RECORD = -1;

export interface InferredField {
  readonly sightings: Sightings;
  /** What the host has read of the record that is not yet kept. */
  readonly pending: Sightings;
  /** Whether the machine reads its strings, so that any value which the host did not read is text. */
  readonly isTextUnseen: boolean;
}

export function inferredField(sightings: Sightings, isAdapted: boolean): InferredField {
  const hasForms = sightings.forms !== undefined;
  return { sightings, pending: new Sightings(hasForms), isTextUnseen: !hasForms && !isAdapted };
}

export class PendingSightings {
  /** The one that they are of, by its number in a run. */
  record = NO_RECORD;
  readonly #fields: InferredField[] = [];

  /** The machine stops at a record that it refuses, so going on to another keeps the last. */
  add(field: InferredField, record: number): void {
    if (record !== this.record) this.keep();
    this.record = record;
    this.#fields.push(field);
  }

  keep(): void {
    for (const { sightings, pending, isTextUnseen } of this.#fields) {
      if (isTextUnseen) sightings.counts.text -= pending.total;
      sightings.add(pending);
      pending.clear();
    }
    this.revert();
  }

  revert(): void {
    for (let field = this.#fields.pop(); field; field = this.#fields.pop()) field.pending.clear();
    this.record = NO_RECORD;
  }
}
