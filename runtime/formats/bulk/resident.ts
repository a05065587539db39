import { type Address, type Machine, mainMachine } from './machine.ts';

export type Allocate = (bytes: number) => Address;

class RegionFull extends Error {}

/** When the region is used up, all that is in it is forgotten, and a new generation begins. */
let [generation, used] = [0, 0];

/** A description in the machine's memory, which is laid out when it is first needed, and again if it was displaced. */
export class Resident<T> {
  readonly #layOut: (machine: Machine, allocate: Allocate) => T;
  #placed: { generation: number; value: T } | undefined;
  #isTooLarge = false;

  constructor(layOut: (machine: Machine, allocate: Allocate) => T) {
    this.#layOut = layOut;
  }

  /** Undefined if there is no machine, or no room in it. */
  get(): T | undefined {
    return this.#placed?.generation === generation ? this.#placed.value : this.#place();
  }

  #place(): T | undefined {
    const machine = mainMachine();
    if (!machine || this.#isTooLarge) return undefined;
    const { RESIDENT, RESIDENT_BYTES } = machine.exports;
    const wasEmpty = used === 0;
    const allocate: Allocate = (bytes) => {
      const start = used;
      if ((used += (bytes + 3) & ~3) > RESIDENT_BYTES.value) throw new RegionFull();
      return RESIDENT.value + start;
    };
    try {
      return (this.#placed = { generation, value: this.#layOut(machine, allocate) }).value;
    } catch (error) {
      if (!(error instanceof RegionFull)) throw error;
      [generation, used, this.#isTooLarge] = [generation + 1, 0, wasEmpty];
      return this.#place();
    }
  }
}

/** Returns the address and the length of its UTF-8. */
export function placeText(machine: Machine, allocate: Allocate, text: string): [Address, number] {
  const address = allocate(Buffer.byteLength(text));
  return [address, machine.bytes.write(text, address)];
}
