/** Has the machine find an object's members, for a `MemberPicker`. */
import type { Span } from '../../model/span.ts';
import type { Address, Machine } from './machine.ts';
import { type Allocate, placeText, Resident } from './resident.ts';

/** In words, as `assembly/picker.ts` has them. */
const [PICKER_WORDS, MEMBER_WORDS] = [2, 5];

export interface Picking {
  readonly names: readonly string[];
  /** In the order of the names. */
  readonly all: (Span & { readonly inner: Picking | undefined })[];
  count: number;
}

/** What it returns gives false for an object that is bad or unusual, which the scanner is to read. */
export function machinePicker(picking: Picking): (object: Span) => boolean {
  const resident = new Resident((machine, allocate) => ({
    machine,
    address: layOut(picking, machine, allocate),
  }));
  return ({ bytes, start, end }) => {
    const placed = resident.get();
    if (!placed?.machine.load(bytes, start, end)) return false;
    const { machine, address } = placed;
    if (!machine.exports.pick(address, end - start)) return false;
    readBack(picking, machine.words, address >> 2, { bytes, shift: start - machine.input });
    return true;
  };
}

function layOut({ names, all }: Picking, machine: Machine, allocate: Allocate): Address {
  const members = names.flatMap((name, index) => {
    const inner = all[index]?.inner;
    return [
      0,
      0,
      ...placeText(machine, allocate, name),
      inner ? layOut(inner, machine, allocate) : 0,
    ];
  });
  const size = 4 * (PICKER_WORDS + members.length);
  const address = allocate(size);
  machine.words.set([0, address + size, ...members], address >> 2);
  return address;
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
