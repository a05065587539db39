/** Takes JSON apart one level deep, and leaves each value as the bytes that were sent. */
import { BadRecord, badValue } from '../../model/bad-record.ts';
import { ByteBuffer } from '../../model/byte-buffer.ts';
import { bytesOf, copyOf, type Span } from '../../model/span.ts';
import { machinePicker, type Picking } from '../bulk/picker.ts';
import * as characters from './characters.ts';
import { type Member, MemberIndex, type Predecessor } from './members.ts';
import { JsonScanner } from './scanner.ts';
import { type Conversion, numberOf, parseTree, RawJson, stringify, textOf } from './tree.ts';

const { CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, LETTER_N, OPEN_ARRAY, OPEN_OBJECT, QUOTE, ZERO } =
  characters;

const scanner = new JsonScanner();
const MAX_KNOWN_NAMES = 100;
/** A smaller object is scanned in less time than the machine takes to be called. */
const LEAST_MACHINE_BYTES = 64;
const NEEDS_PARSING = /[\\\x80-\xff]/;

/** Where a member's value was in the last object. */
export class Picked implements Span {
  bytes: Buffer = scanner.bytes;
  /** Equal to `end` if the object lacked it. */
  start = 0;
  end = 0;
  /** Set if its own members are picked too. */
  readonly inner: MemberPicker | undefined;
  #text = '';

  constructor(inner: MemberPicker | undefined) {
    this.inner = inner;
  }

  get isPresent(): boolean {
    return this.end > this.start;
  }

  get value(): Buffer | undefined {
    return this.isPresent ? bytesOf(this) : undefined;
  }

  /** Undefined for any other value. */
  get object(): Span | undefined {
    const { bytes, start, end } = this;
    return isObject(this) ? { bytes, start, end } : undefined;
  }

  /** Of a string, a number or a boolean. Most repeat the last one, and then make no string. */
  get text(): string | undefined {
    const { bytes, start, end } = this;
    if (!this.isPresent || bytes[start] !== QUOTE) return textIn(this.value);
    if (spells(bytes, start + 1, end - 1, this.#text)) return this.#text;
    const text = bytes.toString('latin1', start + 1, end - 1);
    return NEEDS_PARSING.test(text) ? textIn(this.value) : (this.#text = text);
  }

  /** Of a whole number that is safe in JavaScript, quoted or not. */
  get number(): number | undefined {
    const { bytes, start, end } = this;
    let value = 0;
    for (let at = start; at < end; at++) {
      const digit = (bytes[at] ?? 0) - ZERO;
      if (digit < 0 || digit > 9) return numberOf(this.text);
      value = value * 10 + digit;
    }
    return this.isPresent && Number.isSafeInteger(value) ? value : undefined;
  }

  isSpeltAs({ bytes, start, end }: Picked): boolean {
    if (end - start !== this.end - this.start) return false;
    for (let at = start; at < end; at++)
      if (bytes[at] !== this.bytes[this.start + at - start]) return false;
    return true;
  }
}

function spells(bytes: Buffer, start: number, end: number, text: string): boolean {
  if (end - start !== text.length) return false;
  for (let at = start; at < end; at++) if (bytes[at] !== text.charCodeAt(at - start)) return false;
  return true;
}

/** Finds some of an object's members, in one scan. What it finds is valid until the next. */
export class MemberPicker<Name extends string = string> implements Picking {
  readonly names: readonly Name[];
  readonly members: Record<Name, Picked>;
  /** In the order of the names. */
  readonly all: Picked[];
  /** How many members the last object had, wanted or not. */
  count = 0;
  readonly #pickInMachine = machinePicker(this);
  readonly #index: MemberIndex<Picked | undefined>;

  /** @param inner for the members whose own members are picked too */
  constructor(names: readonly Name[], inner?: ReadonlyMap<Name, MemberPicker>) {
    this.names = [...new Set(names)];
    const entries = this.names.map((name): [Name, Picked] => [name, new Picked(inner?.get(name))]);
    this.members = Object.fromEntries(entries) as Record<Name, Picked>;
    this.all = entries.map(([, picked]) => picked);
    this.#index = new MemberIndex<Picked | undefined>(entries);
  }

  /** @param isChecked false to read no further than the last that is wanted @throws BadRecord */
  pick(object: Span, isChecked = true): Record<Name, Picked> {
    const { bytes, start, end } = object;
    if (isChecked && end - start >= LEAST_MACHINE_BYTES && this.#pickInMachine(object))
      return this.members;
    scanner.reset(bytes, start, end);
    scanner.expectObject();
    this.#clear();
    this.#scan(isChecked ? Infinity : this.all.length);
    if (isChecked) scanner.expectEnd();
    return this.members;
  }

  #clear(): void {
    this.count = 0;
    for (const picked of this.all) {
      picked.end = picked.start;
      if (picked.inner) picked.inner.#clear();
    }
  }

  #scan(wanted: number): void {
    let previous = this.#index.start;
    for (let more = scanner.enter(CLOSE_OBJECT); more; more = scanner.advance(CLOSE_OBJECT)) {
      const member = this.#readName(previous);
      this.count++;
      previous = member ?? previous;
      const picked = member?.value;
      if (picked?.isPresent) throw badValue('a field is given twice');
      const isObject = scanner.peek() === OPEN_OBJECT;
      const start = scanner.position;
      if (picked?.inner && isObject) picked.inner.#scan(Infinity);
      else scanner.skipValue();
      if (!picked) continue;
      picked.bytes = scanner.bytes;
      picked.start = start;
      picked.end = scanner.position;
      if (--wanted === 0) return;
    }
  }

  #readName(previous: Predecessor<Picked | undefined>): Member<Picked | undefined> | undefined {
    const member = this.#index.read(scanner, previous);
    // A name that is known is quicker to pass over.
    if (!member && this.#index.size < MAX_KNOWN_NAMES) this.#index.add(scanner.text(), undefined);
    return member;
  }
}

/** Changes or drops some of an object's members, and copies the rest. */
export class MemberRewriter {
  readonly #index: MemberIndex<[name: string, change: Conversion | undefined]>;
  readonly #out = new ByteBuffer();

  /** @param changes with undefined for a member to drop */
  constructor(changes: [name: string, change: Conversion | undefined][]) {
    this.#index = new MemberIndex(changes.map((each) => [each[0], each]));
  }

  /** @throws BadRecord */
  rewrite(object: Span): Span {
    const out = this.#out;
    out.length = 0;
    out.putByte(OPEN_OBJECT);
    forEachMember(object, () => {
      const start = scanner.position;
      const [name, change] = this.#index.find(scanner)?.value ?? [];
      const colon = scanner.position;
      if (!change) scanner.skipValue();
      const value = change && takeValue();
      if (name !== undefined && !change) return;
      if (out.length > 1) out.putByte(COMMA);
      out.putBytes(object.bytes, start, value ? colon : scanner.position);
      if (value) out.putBytes(convertMember(name ?? '', value, change));
    });
    out.putByte(CLOSE_OBJECT);
    return copyOf({ bytes: out.bytes, start: 0, end: out.length });
  }
}

function convertMember(name: string, value: Span, change: Conversion): Buffer {
  try {
    const bytes = bytesOf(value);
    const converted = isNull(value) ? new RawJson(bytes) : change(parseTree(bytes));
    return converted instanceof RawJson ? converted.bytes : Buffer.from(stringify(converted));
  } catch (error) {
    if (!(error instanceof BadRecord)) throw error;
    throw new BadRecord(error.reason, `${name}: ${error.message}`);
  }
}

function forEachMember({ bytes, start, end }: Span, read: () => void): void {
  scanner.reset(bytes, start, end);
  scanner.expectObject();
  for (let more = scanner.enter(CLOSE_OBJECT); more; more = scanner.advance(CLOSE_OBJECT)) read();
  scanner.expectEnd();
}

function takeValue(): Span {
  scanner.peek();
  const start = scanner.position;
  scanner.skipValue();
  return { bytes: scanner.bytes, start, end: scanner.position };
}

/** @throws BadRecord */
export function namesIn(object: Span): string[] {
  const names: string[] = [];
  forEachMember(object, () => {
    scanner.scanString();
    names.push(scanner.text());
    scanner.expect(COLON);
    scanner.skipValue();
  });
  return names;
}

/** Undefined for anything but an array. */
export function itemsIn(value: Span): Span[] | undefined {
  if (!startsWith(value, OPEN_ARRAY)) return undefined;
  const items: Span[] = [];
  scanner.reset(value.bytes, value.start, value.end);
  for (let more = scanner.enter(CLOSE_ARRAY); more; more = scanner.advance(CLOSE_ARRAY))
    items.push(takeValue());
  return items;
}

function startsWith({ bytes, start, end }: Span, byte: number): boolean {
  return end > start && bytes[start] === byte;
}

export function isNull(value: Span): boolean {
  return startsWith(value, LETTER_N);
}

export function isObject(value: Span): boolean {
  return startsWith(value, OPEN_OBJECT);
}

/** Of a string, a number or a boolean. */
export function textIn(value: Buffer | undefined): string | undefined {
  return value && textOf(parseTree(value));
}
