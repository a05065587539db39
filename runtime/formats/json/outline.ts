/** Takes JSON apart one level deep, and leaves each value as the bytes that were sent. */
import { BadRecord, badValue } from '../../model/bad-record.ts';
import { ByteBuffer } from '../../model/byte-buffer.ts';
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  LETTER_N,
  OPEN_ARRAY,
  OPEN_OBJECT,
} from './characters.ts';
import { MemberIndex } from './members.ts';
import { JsonScanner } from './scanner.ts';
import { type Conversion, parseTree, RawJson, stringify, textOf } from './tree.ts';

const scanner = new JsonScanner();

/** Finds some of an object's members. */
export class MemberPicker {
  /** How many members the last object had, wanted or not. */
  count = 0;
  readonly #index: MemberIndex<number>;

  constructor(names: string[]) {
    this.#index = new MemberIndex(names.map((name, place) => [name, place]));
  }

  /** In the order of the names. @throws BadRecord */
  pick(object: Buffer): (Buffer | undefined)[] {
    const values: (Buffer | undefined)[] = [];
    let previous = this.#index.start;
    this.count = 0;
    forEachMember(object, () => {
      const member = this.#index.read(scanner, previous);
      this.count++;
      if (!member) {
        scanner.skipValue();
        return;
      }
      if (values[member.value]) throw badValue('a field is given twice');
      values[member.value] = takeValue();
      previous = member;
    });
    return values;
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
  rewrite(object: Buffer): Buffer {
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
      out.putBytes(object, start, value ? colon : scanner.position);
      if (value && change) out.putBytes(convertMember(name ?? '', value, change));
    });
    out.putByte(CLOSE_OBJECT);
    return Buffer.from(out.contents());
  }
}

function convertMember(name: string, value: Buffer, change: Conversion): Buffer {
  try {
    const converted = isNull(value) ? new RawJson(value) : change(parseTree(value));
    return converted instanceof RawJson ? converted.bytes : Buffer.from(stringify(converted));
  } catch (error) {
    if (!(error instanceof BadRecord)) throw error;
    throw new BadRecord(error.reason, `${name}: ${error.message}`);
  }
}

function forEachMember(object: Buffer, read: () => void): void {
  scanner.reset(object, 0, object.length);
  scanner.expectObject();
  for (let more = scanner.enter(CLOSE_OBJECT); more; more = scanner.advance(CLOSE_OBJECT)) read();
  scanner.expectEnd();
}

function takeValue(): Buffer {
  scanner.peek();
  const start = scanner.position;
  scanner.skipValue();
  return scanner.bytes.subarray(start, scanner.position);
}

/** @throws BadRecord */
export function namesIn(object: Buffer): string[] {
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
export function itemsIn(value: Buffer | undefined): Buffer[] | undefined {
  if (value?.[0] !== OPEN_ARRAY) return undefined;
  const items: Buffer[] = [];
  scanner.reset(value, 0, value.length);
  for (let more = scanner.enter(CLOSE_ARRAY); more; more = scanner.advance(CLOSE_ARRAY))
    items.push(takeValue());
  return items;
}

export function isNull(value: Buffer | undefined): boolean {
  return value?.[0] === LETTER_N;
}

export function asObject(value: Buffer | undefined): Buffer | undefined {
  return value?.[0] === OPEN_OBJECT ? value : undefined;
}

/** Of a string, a number or a boolean. */
export function textIn(value: Buffer | undefined): string | undefined {
  return value && textOf(parseTree(value));
}
