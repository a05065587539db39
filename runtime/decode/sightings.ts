export type ValueKind = 'text' | 'number' | 'boolean' | 'array';

/** What one checkpoint's records held in a field whose type is inferred. */
export class Sightings {
  readonly counts: Record<ValueKind, number> = { text: 0, number: 0, boolean: 0, array: 0 };
  /** The most digits that any number had before its point, and after it; an exponent is endless. */
  wholeDigits = 0;
  fractionDigits = 0;

  addNumber(wholeDigits: number, fractionDigits: number): void {
    this.counts.number++;
    this.wholeDigits = Math.max(this.wholeDigits, wholeDigits);
    this.fractionDigits = Math.max(this.fractionDigits, fractionDigits);
  }
}
