/** Has the machine find an object's members, for a `MemberPicker`. */
import type { Span } from '../../../model/span.ts';
import { type Address, type Machine, sharedMachine } from './machine.ts';

/** In words, as `assembly/picker.ts` has them. */
const [PICKER_WORDS, MEMBER_WORDS] = [2, 5];

export interface Picking {
  readonly names: readonly string[];
  /** In the order of the names. */
  readonly all: (Span & { readonly inner: Picking | undefined })[];
  count: number;
  /** Where the machine has it, for as long as `era` lasts. */
  layout: { address: Address; era: number } | undefined;
}

class MachinePicker {
  readonly #machine: Machine;
  readonly #text: Address;
  readonly #maxBytes: number;
  /** Each time that the room for pickers is used up, another begins. */
  #era = 0;
  #free: Address;

  constructor(machine: Machine) {
    const { PICKED_TEXT, PICKED_BYTES, PICKERS } = machine.exports;
    this.#machine = machine;
    this.#text = PICKED_TEXT.value;
    this.#maxBytes = PICKED_BYTES.value;
    this.#free = PICKERS.value;
  }

  pick(picking: Picking, { bytes, start, end }: Span): boolean {
    const address = picking.layout?.era === this.#era ? picking.layout.address : this.#add(picking);
    if (address === undefined || end - start > this.#maxBytes) return false;
    const machine = this.#machine;
    machine.bytes.set(
      new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start),
      this.#text,
    );
    if (!machine.exports.pick(address, end - start)) return false;
    readBack(picking, machine.words, address >> 2, { bytes, shift: start - this.#text });
    return true;
  }

  /** Undefined for one with more names than there is room for. */
  #add(picking: Picking): Address | undefined {
    const { PICKERS, PICKERS_BYTES } = this.#machine.exports;
    const size = sizeOf(picking);
    if (size > PICKERS_BYTES.value) return undefined;
    if (this.#free + size > PICKERS.value + PICKERS_BYTES.value) {
      this.#free = PICKERS.value;
      this.#era++;
    }
    picking.layout = { address: this.#layOut(picking), era: this.#era };
    return picking.layout.address;
  }

  #layOut({ names, all }: Picking): Address {
    const { bytes, words } = this.#machine;
    const address = this.#free;
    this.#free += 4 * (PICKER_WORDS + MEMBER_WORDS * names.length);
    words[(address >> 2) + 1] = this.#free;
    names.forEach((name, index) => {
      const [text, length, inner] = [this.#free, bytes.write(name, this.#free), all[index]?.inner];
      this.#free += padded(length);
      const member = [0, 0, text, length, inner ? this.#layOut(inner) : 0];
      words.set(member, (address >> 2) + PICKER_WORDS + MEMBER_WORDS * index);
    });
    return address;
  }
}

function padded(length: number): number {
  return (length + 3) & ~3;
}

function sizeOf({ names, all }: Picking): number {
  const sizes = [
    ...names.map((name) => 4 * MEMBER_WORDS + padded(Buffer.byteLength(name))),
    ...all.map(({ inner }) => (inner ? sizeOf(inner) : 0)),
  ];
  return sizes.reduce((sum, size) => sum + size, 4 * PICKER_WORDS);
}

function readBack(
  picking: Picking,
  words: Int32Array,
  first: number,
  text: { bytes: Buffer; shift: number },
): void {
  picking.count = words[first] ?? 0;
  let at = first + PICKER_WORDS;
  for (const picked of picking.all) {
    const end = words[at + 1] ?? 0;
    if (picked.bytes !== text.bytes) picked.bytes = text.bytes;
    picked.start = end && (words[at] ?? 0) + text.shift;
    picked.end = end && end + text.shift;
    if (picked.inner) readBack(picked.inner, words, (words[at + 4] ?? 0) >> 2, text);
    at += MEMBER_WORDS;
  }
}

let shared: MachinePicker | undefined;

/** False for an object that is bad or unusual, which the scanner is to read. */
export function pickInMachine(picking: Picking, object: Span): boolean {
  const machine = sharedMachine();
  return machine !== undefined && (shared ??= new MachinePicker(machine)).pick(picking, object);
}
