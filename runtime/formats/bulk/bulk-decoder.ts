/**
 * Decodes runs of records in WebAssembly, which compares sixteen bytes at once. It asks the scanner
 * for unusual names and values, and leaves a bad record whole to a `Decoder`.
 */
import { availableParallelism } from 'node:os';
import type { Values } from '../../model/source.ts';
import type { ByteBuffer } from '../../model/byte-buffer.ts';
import type { Column } from '../../spool/column.ts';
import type { BulkDecoder, DecodeTarget } from '../decoder.ts';
import type { UnusedFields } from '../unused-fields.ts';
import { JsonScanner } from '../json/scanner.ts';
import type { Match, StructMembers } from '../json/struct-members.ts';
import {
  type Address,
  type Exports,
  type Host,
  type Machine,
  refuse,
  mainMachine,
  threadedMachines,
} from './machine.ts';
import { canDescribe, type HostField, type HostMember, FieldTree } from './fields.ts';
import { NO_RECORD, PendingSightings } from './inferred.ts';
import { REFUSED } from './kinds.ts';
import { type WriterNode, PlacedSchema } from './placed-schema.ts';
import { Window } from './window.ts';

/** Small enough for the processor's cache. A value that its column's buffer cannot hold refuses its record. */
const MAX_COLUMN_BYTES = 64 * 1024;
const MIN_COLUMN_BYTES = 2 * 1024;
const ALL_COLUMNS_BYTES = 2 * 2 ** 20;

/** A smaller batch is too few windows for threads to overlap, and means that the pod is keeping up. */
const LEAST_THREADED_BYTES = 512 * 1024;
/** Node's thread fills and empties their windows, and cannot keep more than these at work. */
const MAX_THREADS = 3;
const CORES = availableParallelism();

/** Two cores are filled by Node's thread and DuckDB's. */
function threadsFor({ values: { starts }, count }: Values, cores: number): number {
  const bytes = (starts[count - 1] ?? 0) - (starts[0] ?? 0);
  return cores > 2 && bytes >= LEAST_THREADED_BYTES ? Math.min(cores - 1, MAX_THREADS) : 0;
}

/**
 * Undefined for fields that differ only in case, or hold a map with unusual keys.
 * @param writer the schema of binary records
 */
export function bulkDecoder(
  target: DecodeTarget,
  writer?: WriterNode,
  cores = CORES,
): BulkDecoder | undefined {
  const main = canDescribe(target.fields) && mainMachine();
  if (!main) return undefined;
  const decoders = new Map<Machine, TargetDecoder>();
  const decoderIn = (machine: Machine): TargetDecoder => {
    const known = decoders.get(machine);
    const decoder =
      known && known === machine.host ? known : new TargetDecoder(machine, target, writer);
    decoders.set(machine, decoder);
    return decoder;
  };
  return (batch, maxRecordBytes) => {
    const threads = threadsFor(batch, cores);
    const machines = threads > 0 ? threadedMachines(threads) : [main];
    return decodeInTurns(machines.map(decoderIn), batch, maxRecordBytes);
  };
}

/** Each takes the next window once its last is done, so that threads work while runs are given in order. */
function* decodeInTurns(
  idle: TargetDecoder[],
  batch: Values,
  maxRecordBytes: number,
): Generator<number> {
  const loaded: TargetDecoder[] = [];
  let first = 0;
  const load = (decoder: TargetDecoder): void => {
    if (first === batch.count) return;
    first += decoder.load(batch, first, maxRecordBytes);
    loaded.push(decoder);
  };
  try {
    idle.forEach(load);
    for (let decoder = loaded[0]; decoder; decoder = loaded[0]) {
      yield* decoder.runs();
      loaded.shift();
      load(decoder);
    }
  } finally {
    for (const decoder of loaded) decoder.abandon();
  }
}

/** Decodes for one target, for as long as it is the machine's host. */
class TargetDecoder implements Host {
  readonly #machine: Machine;
  readonly #columns: Column[];
  readonly #fields: FieldTree;
  readonly #window: Window;
  readonly #schema: PlacedSchema | undefined;
  readonly #scanner = new JsonScanner();
  readonly #refusesUnknown: boolean | undefined;
  readonly #unused: UnusedFields | undefined;
  /** The last record with an unused value, and how many such values came before it. */
  readonly #counted = { record: NO_RECORD, before: 0 };
  readonly #sighted = new PendingSightings();
  /** Of the records in the window. */
  #count = 0;
  #named: Address | undefined;
  #value: ByteBuffer | undefined;

  constructor(machine: Machine, target: DecodeTarget, writer: WriterNode | undefined) {
    const { exports } = machine;
    this.#machine = machine;
    this.#refusesUnknown = target.refusesUnknown;
    this.#unused = target.unused;
    this.#columns = target.fields.flatMap(({ layout }) => layout.columns);
    const share = Math.floor(ALL_COLUMNS_BYTES / this.#columns.length);
    exports.reset(
      this.#columns.length,
      Math.min(Math.max(share, MIN_COLUMN_BYTES), MAX_COLUMN_BYTES),
    );
    this.#fields = new FieldTree(
      exports,
      target,
      new Set(writer?.entries?.map(({ layout }) => layout)),
    );
    this.#schema =
      writer &&
      new PlacedSchema(writer, machine, (bytes) => exports.allocate(bytes), this.#fields.addresses);
    // Growing the memory voids its views, so this comes last.
    this.#window = new Window(exports, this.#columns.length);
    machine.host = this;
  }

  /** Takes a window of records from `first` on, and returns how many. */
  load(batch: Values, first: number, maxRecordBytes: number): number {
    this.#count = this.#window.load(batch, first, maxRecordBytes);
    this.#machine.thread?.offer(...this.#argumentsFrom(0));
    return this.#count;
  }

  /** Of the window. What its thread left is decoded here, with a host. */
  *runs(): Generator<number> {
    const { exports, thread } = this.#machine;
    let done = thread?.collect() ?? 0;
    if (thread) exports.drain(this.#fields.root);
    if (done > 0) yield done;
    while (done < this.#count) {
      this.#counted.record = NO_RECORD;
      this.#machine.transcoder = this.#schema;
      const run = exports.decode(...this.#argumentsFrom(done));
      exports.drain(this.#fields.root);
      // The record that ended the run will be read again.
      if (this.#counted.record === run) this.#unused?.revert(this.#counted.before);
      if (this.#sighted.record === run) this.#sighted.revert();
      else this.#sighted.keep();
      yield run;
      done += Math.max(run, 1);
    }
  }

  /** Its columns may hold entries that nobody took, so the machine must start afresh. */
  abandon(): void {
    this.#machine.host = undefined;
    this.#machine.thread?.collect();
  }

  readName(struct: number, at: Address, end: Address, record: number): Address {
    const scanner = this.#scanner;
    const field = this.#resume(struct, at, end);
    const { members } = field;
    if (!members) return REFUSED;
    try {
      const member = members.read(scanner, field.previous ?? members.start);
      const match = member?.value;
      // In another case it is taken as it comes. If the exact name follows, the machine refuses the record.
      const named = match?.exact ?? match?.inexact[0];
      field.previous = member ?? field.previous;
      this.#named = named?.field;
      if (match && named) this.#expectAs(named, match.name, at);
      else if (scanner.skipUnknown()) {
        if (this.#refusesUnknown) return REFUSED;
        this.#countUnused(members, match, record);
      }
      return scanner.position;
    } catch (error) {
      return refuse(error);
    }
  }

  namedField(): Address {
    return this.#named ?? 0;
  }

  readValue(field: number, at: Address, end: Address, record: number): Address {
    const { read, inferred } = this.#resume(field, at, end);
    if (inferred) this.#sighted.add(inferred, record);
    try {
      this.#value = read?.(this.#scanner);
      return this.#scanner.position;
    } catch (error) {
      return refuse(error);
    }
  }

  copyValue(to: Address, limit: Address): Address {
    return this.#value ? this.#machine.copyIn(this.#value, to, limit) : REFUSED;
  }

  takeLevels(column: number, repetition: number, definition: number, count: number): void {
    this.#columns[column]?.addRun(repetition, definition, count);
    const text = this.#fields.texts[column];
    if (text?.definition === definition) text.sightings.counts.text += count;
  }

  takeValues(column: number, start: Address, end: Address): void {
    const { bytes, thread } = this.#machine;
    const values = this.#columns[column]?.values;
    if (thread) values?.putShared(bytes.subarray(start, end));
    else values?.putBytes(bytes, start, end);
  }

  #argumentsFrom(record: number): Parameters<Exports['decode']> {
    const bounds = this.#window.boundsOf(record);
    return [this.#fields.root, this.#schema?.root ?? 0, bounds, this.#count - record];
  }

  /** @param at where the name that was just read begins */
  #expectAs(member: HostMember, name: string, at: Address): void {
    const { position } = this.#scanner;
    if (member.name === name || position - at !== member.spellingLength) return;
    this.#machine.bytes.copyWithin(member.spelling, at, position);
    member.name = name;
  }

  #countUnused(
    members: StructMembers<HostMember>,
    match: Match<HostMember> | undefined,
    record: number,
  ): void {
    const counted = this.#counted;
    if (counted.record !== record) counted.before = this.#unused?.pending ?? 0;
    counted.record = record;
    members.countUnused(match);
  }

  #resume(id: number, at: Address, end: Address): HostField {
    const field = this.#fields.byId[id];
    if (!field) throw new RangeError(`no field has the id ${id}`);
    this.#scanner.resume(this.#machine.bytes, at, end, field.depth);
    return field;
  }
}
