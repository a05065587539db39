/** Notes the kinds of inferred fields' values, for the records that the machine keeps and no others. */
import { Sightings } from '../../sightings.ts';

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
  /** Where the record that they are of ends. */
  end = 0;
  readonly #fields: InferredField[] = [];

  /** The machine stops at a record that it refuses, so going on to another keeps the last. */
  add(field: InferredField, end: number): void {
    if (end !== this.end) this.keep();
    this.end = end;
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
    this.end = 0;
  }
}
