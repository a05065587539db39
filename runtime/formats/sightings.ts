export type ValueKind = 'text' | 'number' | 'boolean' | 'array';

/** What one checkpoint's records held in a field whose type is inferred. */
export class Sightings {
  readonly counts: Record<ValueKind, number> = { text: 0, number: 0, boolean: 0, array: 0 };
  /** The most digits that any number had before its point, and after it; an exponent is endless. */
  wholeDigits = 0;
  fractionDigits = 0;
  /** Those that were seen, if each value is spooled with its form. */
  readonly forms: Set<number> | undefined;

  constructor(hasForms = false) {
    this.forms = hasForms ? new Set() : undefined;
  }

  addNumber(wholeDigits: number, fractionDigits: number): void {
    this.counts.number++;
    this.wholeDigits = Math.max(this.wholeDigits, wholeDigits);
    this.fractionDigits = Math.max(this.fractionDigits, fractionDigits);
  }
}
