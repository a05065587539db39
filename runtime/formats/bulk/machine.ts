/** The process's one instance of the module in `assembly/`, which works for one host at a time. */
import { BadRecord } from '../../model/bad-record.ts';
import type { ByteBuffer } from '../../model/byte-buffer.ts';
import { COMPILED } from './compiled.ts';

/** An address in the module's memory. */
export type Address = number;

/** In place of an address. */
export const REFUSED = 0;

export function refuse(error: unknown): Address {
  if (error instanceof BadRecord) return REFUSED;
  throw error;
}

/** These two are as `assembly/host.ts` declares them. */
export interface Host {
  readName(struct: number, at: Address, end: Address, record: number): Address;
  namedField(): Address;
  readValue(field: number, at: Address, end: Address, record: number): Address;
  copyValue(to: Address, limit: Address): Address;
  takeLevels(column: number, repetition: number, definition: number, count: number): void;
  takeValues(column: number, start: Address, end: Address): void;
}

/** For what a schema's nodes leave to the host. */
export interface Transcoder {
  transcode(node: number, at: Address, end: Address, depth: number): Address;
  copyJson(to: Address, limit: Address): Address;
}

type Constant = 'INPUT' | 'INPUT_BYTES' | 'RESIDENT' | 'RESIDENT_BYTES' | 'JSON_TEXT';

/** As `assembly/index.ts` exports them. */
export interface Exports extends Record<Constant, { value: number }> {
  memory: { buffer: ArrayBuffer };
  reset(columnCount: number, columnBytes: number): void;
  allocate(bytes: number): Address;
  newField(id: number, kind: number, firstColumn: number, columnCount: number): Address;
  setLevels(field: Address, nullLevel: number, itemLevel: number, refusesNull: boolean): void;
  setEpochUnit(field: Address, microsExponent: number): void;
  setDecimal(field: Address, precision: number, scale: number): void;
  addChild(parent: Address, child: Address, spelling: Address, length: number): void;
  decode(root: Address, writer: Address, bounds: Address, count: number): number;
  readAvro(node: Address, start: Address, end: Address): Address;
  pick(picker: Address, length: number): number;
}

/** TypeScript declares it only for browsers. */
declare const WebAssembly: {
  validate(binary: Uint8Array): boolean;
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object, imports: { host: Host & Transcoder }) => { exports: Exports };
};

export class Machine {
  readonly exports: Exports;
  /** Where `load` puts a record. */
  readonly input: Address;
  host: Host | undefined;
  transcoder: Transcoder | undefined;
  readonly #inputBytes: number;
  #bytes = Buffer.alloc(0);
  #words = new Int32Array(0);

  constructor(binary: Uint8Array) {
    const host: Host & Transcoder = {
      readName: (struct, at, end, record) =>
        this.host?.readName(struct, at, end, record) ?? REFUSED,
      namedField: () => this.host?.namedField() ?? REFUSED,
      readValue: (field, at, end, record) =>
        this.host?.readValue(field, at, end, record) ?? REFUSED,
      copyValue: (to, limit) => this.host?.copyValue(to, limit) ?? REFUSED,
      takeLevels: (column, repetition, definition, count) =>
        this.host?.takeLevels(column, repetition, definition, count),
      takeValues: (column, start, end) => this.host?.takeValues(column, start, end),
      transcode: (node, at, end, depth) =>
        this.transcoder?.transcode(node, at, end, depth) ?? REFUSED,
      copyJson: (to, limit) => this.transcoder?.copyJson(to, limit) ?? REFUSED,
    };
    this.exports = new WebAssembly.Instance(new WebAssembly.Module(binary), { host }).exports;
    this.input = this.exports.INPUT.value;
    this.#inputBytes = this.exports.INPUT_BYTES.value;
  }

  /** False if it is too large. */
  load(bytes: Buffer, start: number, end: number): boolean {
    if (end - start > this.#inputBytes) return false;
    this.bytes.set(new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start), this.input);
    return true;
  }

  /** Returns where the contents end there; `REFUSED` if that is past the limit. */
  copyIn(contents: ByteBuffer, to: Address, limit: Address): Address {
    if (to + contents.length > limit) return REFUSED;
    contents.copyTo(this.bytes, to);
    return to + contents.length;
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
