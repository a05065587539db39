/**
 * Decodes runs of records in WebAssembly, which compares sixteen bytes at once. It asks the scanner
 * for unusual names and values, and leaves a bad record whole to a `Decoder`.
 */
import type { Values } from '../../model/source.ts';
import type { ByteBuffer } from '../../model/byte-buffer.ts';
import type { Column } from '../../spool/column.ts';
import type { BulkDecoder, DecodeTarget } from '../decoder.ts';
import type { UnusedFields } from '../unused-fields.ts';
import { JsonScanner } from '../json/scanner.ts';
import type { Match, StructMembers } from '../json/struct-members.ts';
import {
  type Address,
  type Host,
  type Machine,
  refuse,
  REFUSED,
  sharedMachine,
} from './machine.ts';
import { canDescribe, type HostField, type HostMember, FieldTree } from './fields.ts';
import { NO_RECORD, PendingSightings } from './inferred.ts';
import { type Node, Program } from './program.ts';
import { Window } from './window.ts';

/** Small enough for the processor's cache. A value that its column's buffer cannot hold refuses its record. */
const MAX_COLUMN_BYTES = 64 * 1024;
const MIN_COLUMN_BYTES = 2 * 1024;
const ALL_COLUMNS_BYTES = 2 * 2 ** 20;

/**
 * Undefined for fields that differ only in case, or hold a map with unusual keys.
 * @param writer the schema of binary records
 */
export function bulkDecoder(target: DecodeTarget, writer?: Node): BulkDecoder | undefined {
  const machine = canDescribe(target.fields) && sharedMachine();
  if (!machine) return undefined;
  let decoder: TargetDecoder | undefined;
  return (batch, maxRecordBytes) => {
    if (!decoder || machine.host !== decoder) decoder = new TargetDecoder(machine, target, writer);
    return decoder.decode(batch, maxRecordBytes);
  };
}

/** Decodes for one target, for as long as it is the machine's host. */
class TargetDecoder implements Host {
  readonly #machine: Machine;
  readonly #columns: Column[];
  readonly #fields: FieldTree;
  readonly #window: Window;
  readonly #program: Program | undefined;
  readonly #scanner = new JsonScanner();
  readonly #refusesUnknown: boolean | undefined;
  readonly #unused: UnusedFields | undefined;
  /** The last record with an unused value, and how many such values came before it. */
  readonly #counted = { record: NO_RECORD, before: 0 };
  readonly #sighted = new PendingSightings();
  #named: Address | undefined;
  #value: ByteBuffer | undefined;

  constructor(machine: Machine, target: DecodeTarget, writer: Node | undefined) {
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
    this.#program =
      writer &&
      new Program(writer, machine, (bytes) => exports.allocate(bytes), this.#fields.addresses);
    // Growing the memory voids its views, so this comes last.
    this.#window = new Window(exports, this.#columns.length);
    machine.host = this;
  }

  *decode(batch: Values, maxRecordBytes: number): Generator<number> {
    const { exports } = this.#machine;
    const window = this.#window;
    for (let first = 0; first < batch.count;) {
      const count = window.load(batch, first, maxRecordBytes);
      for (let done = 0; done < count;) {
        this.#counted.record = NO_RECORD;
        this.#machine.transcoder = this.#program;
        const run = exports.decode(
          this.#fields.root,
          this.#program?.root ?? 0,
          window.boundsOf(done),
          count - done,
        );
        // The record that ended the run will be read again.
        if (this.#counted.record === run) this.#unused?.revert(this.#counted.before);
        if (this.#sighted.record === run) this.#sighted.revert();
        else this.#sighted.keep();
        yield run;
        done += Math.max(run, 1);
      }
      first += count;
    }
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
    this.#columns[column]?.values.putBytes(this.#machine.bytes, start, end);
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
