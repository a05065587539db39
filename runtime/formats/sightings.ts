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

  get total(): number {
    const { text, number, boolean, array } = this.counts;
    return text + number + boolean + array;
  }

  add({ counts, wholeDigits, fractionDigits, forms }: Sightings): void {
    this.counts.text += counts.text;
    this.counts.number += counts.number;
    this.counts.boolean += counts.boolean;
    this.counts.array += counts.array;
    this.wholeDigits = Math.max(this.wholeDigits, wholeDigits);
    this.fractionDigits = Math.max(this.fractionDigits, fractionDigits);
    if (forms) for (const form of forms) this.forms?.add(form);
  }

  clear(): void {
    const { counts } = this;
    counts.text = counts.number = counts.boolean = counts.array = 0;
    this.wholeDigits = this.fractionDigits = 0;
    this.forms?.clear();
  }

  addNumber(wholeDigits: number, fractionDigits: number): void {
    this.counts.number++;
    this.wholeDigits = Math.max(this.wholeDigits, wholeDigits);
    this.fractionDigits = Math.max(this.fractionDigits, fractionDigits);
  }
}
