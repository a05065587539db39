/** The process's one instance of the module in `assembly/`, which works for one host at a time. */
import { COMPILED } from './compiled.ts';

/** An address in the module's memory. */
export type Address = number;

/** In place of an address. */
export const REFUSED = 0;

/** As `assembly/host.ts` declares it. */
export interface Host {
  readName(struct: number, at: Address, end: Address): Address;
  namedField(): Address;
  readValue(field: number, at: Address, end: Address): Address;
  copyValue(to: Address, limit: Address): Address;
  takeLevels(column: number, repetition: number, definition: number, count: number): void;
  takeValues(column: number, start: Address, end: Address): void;
}

export type Kind =
  | 'STRUCT'
  | 'LIST'
  | 'STRING'
  | 'DOUBLE'
  | 'DECIMAL'
  | 'BOOLEAN'
  | 'VARIANT'
  | 'TIMESTAMP'
  | 'MICROS';

type Constant = 'PICKED_TEXT' | 'PICKED_BYTES' | 'PICKERS' | 'PICKERS_BYTES';

/** As `assembly/index.ts` exports them. */
export interface Exports extends Record<Kind | Constant, { value: number }> {
  memory: { buffer: ArrayBuffer };
  reset(columnCount: number, columnBytes: number): void;
  allocate(bytes: number): Address;
  newField(id: number, kind: number, firstColumn: number, columnCount: number): Address;
  setLevels(field: Address, nullLevel: number, itemLevel: number, refusesNull: boolean): void;
  setEpochUnit(field: Address, microsExponent: number): void;
  setDecimal(field: Address, precision: number, scale: number): void;
  addChild(parent: Address, child: Address, spelling: Address, length: number): void;
  decode(root: Address, bounds: Address, count: number): number;
  pick(picker: Address, length: number): number;
}

/** TypeScript declares it only for browsers. */
declare const WebAssembly: {
  validate(binary: Uint8Array): boolean;
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object, imports: { host: Host }) => { exports: Exports };
};

export class Machine {
  readonly exports: Exports;
  host: Host | undefined;
  #bytes = Buffer.alloc(0);
  #words = new Int32Array(0);

  constructor(binary: Uint8Array) {
    const host: Host = {
      readName: (struct, at, end) => this.host?.readName(struct, at, end) ?? REFUSED,
      namedField: () => this.host?.namedField() ?? REFUSED,
      readValue: (field, at, end) => this.host?.readValue(field, at, end) ?? REFUSED,
      copyValue: (to, limit) => this.host?.copyValue(to, limit) ?? REFUSED,
      takeLevels: (column, repetition, definition, count) =>
        this.host?.takeLevels(column, repetition, definition, count),
      takeValues: (column, start, end) => this.host?.takeValues(column, start, end),
    };
    this.exports = new WebAssembly.Instance(new WebAssembly.Module(binary), { host }).exports;
  }

  /** Growing the memory empties its views. */
  get bytes(): Buffer {
    if (this.#bytes.length === 0) this.#bytes = Buffer.from(this.exports.memory.buffer);
    return this.#bytes;
  }

  get words(): Int32Array {
    if (this.#words.length === 0) this.#words = new Int32Array(this.exports.memory.buffer);
    return this.#words;
  }
}

let shared: { machine: Machine | undefined } | undefined;

/** Undefined on a processor with no vector instructions. */
export function sharedMachine(): Machine | undefined {
  if (shared) return shared.machine;
  const binary = Buffer.from(COMPILED, 'base64');
  shared = { machine: WebAssembly.validate(binary) ? new Machine(binary) : undefined };
  return shared.machine;
}
