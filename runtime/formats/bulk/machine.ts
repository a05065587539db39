/** An instance of the module in `assembly/`, which works for one host at a time. */
import { BadRecord } from '../../model/bad-record.ts';
import type { ByteBuffer } from '../../model/byte-buffer.ts';
import { COMPILED, COMPILED_SHARED } from './compiled.ts';
import { DecodingThread } from './decoding-thread.ts';
import { REFUSED, SHARED_PAGES } from './kinds.ts';

/** An address in the module's memory. */
export type Address = number;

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
  drain(root: Address): void;
  readAvro(node: Address, start: Address, end: Address): Address;
  pick(picker: Address, length: number): number;
}

/** TypeScript declares it only for browsers. */
declare const WebAssembly: {
  validate(binary: Uint8Array): boolean;
  Module: new (binary: Uint8Array) => object;
  Memory: new (pages: { initial: number; maximum: number; shared: true }) => object;
  Instance: new (module: object, imports: object) => { exports: Exports };
};

export class Machine {
  readonly exports: Exports;
  /** Where `load` puts a record. */
  readonly input: Address;
  readonly thread: DecodingThread | undefined;
  host: Host | undefined;
  transcoder: Transcoder | undefined;
  readonly #inputBytes: number;
  #bytes = Buffer.alloc(0);
  #words = new Int32Array(0);

  /** @param memory one that is shared, for a machine with a thread */
  constructor(module: object, memory?: object) {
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
    this.exports = new WebAssembly.Instance(module, { host, env: { memory } }).exports;
    this.thread = memory && new DecodingThread(module, memory, Object.keys(host));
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

let main: { machine: Machine | undefined } | undefined;

/** The one that has no thread. Undefined on a processor with no vector instructions. */
export function mainMachine(): Machine | undefined {
  if (main) return main.machine;
  const binary = Buffer.from(COMPILED, 'base64');
  const module = WebAssembly.validate(binary) ? new WebAssembly.Module(binary) : undefined;
  return (main = { machine: module && new Machine(module) }).machine;
}

const threaded: Machine[] = [];
let sharedModule: object | undefined;

/** They are started when first asked for, and last as long as the process. */
export function threadedMachines(count: number): Machine[] {
  while (threaded.length < count) {
    sharedModule ??= new WebAssembly.Module(Buffer.from(COMPILED_SHARED, 'base64'));
    const pages = { initial: SHARED_PAGES, maximum: SHARED_PAGES, shared: true } as const;
    threaded.push(new Machine(sharedModule, new WebAssembly.Memory(pages)));
  }
  return threaded.slice(0, count);
}
