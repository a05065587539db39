/**
 * Decodes runs of JSON records in WebAssembly, which compares sixteen bytes at once. It asks the
 * scanner for unusual names and values, and leaves a bad record whole to `jsonDecoder`.
 */
import type { Values } from '../../../model/source.ts';
import type { ByteBuffer } from '../../../model/byte-buffer.ts';
import type { Column } from '../../../spool/column.ts';
import { BadRecord } from '../../../model/bad-record.ts';
import type { BulkDecoder, DecodeTarget } from '../../decoder.ts';
import type { UnusedFields } from '../../unused-fields.ts';
import { JsonScanner } from '../scanner.ts';
import type { Match, StructMembers } from '../struct-members.ts';
import { type Address, type Host, type Machine, REFUSED, sharedMachine } from './machine.ts';
import { canDescribe, type HostField, type HostMember, FieldTree } from './fields.ts';
import { PendingSightings } from './inferred.ts';
import { Window } from './window.ts';

/** Small enough for the processor's cache. A value that its column's buffer cannot hold refuses its record. */
const MAX_COLUMN_BYTES = 64 * 1024;
const MIN_COLUMN_BYTES = 2 * 1024;
const ALL_COLUMNS_BYTES = 2 * 2 ** 20;

/** Undefined for fields that hold a map, or differ only in case. */
export function jsonBulkDecoder(target: DecodeTarget): BulkDecoder | undefined {
  const machine = canDescribe(target.fields) && sharedMachine();
  if (!machine) return undefined;
  let decoder: TargetDecoder | undefined;
  return (batch, maxRecordBytes) => {
    if (!decoder || machine.host !== decoder) decoder = new TargetDecoder(machine, target);
    return decoder.decode(batch, maxRecordBytes);
  };
}

/** Decodes for one target, for as long as it is the machine's host. */
class TargetDecoder implements Host {
  readonly #machine: Machine;
  readonly #columns: Column[];
  readonly #fields: FieldTree;
  readonly #window: Window;
  readonly #memory: Buffer;
  readonly #scanner = new JsonScanner();
  readonly #refusesUnknown: boolean | undefined;
  readonly #unused: UnusedFields | undefined;
  /** The last record with an unused value, and how many such values came before it. */
  readonly #counted = { end: 0, before: 0 };
  readonly #sighted = new PendingSightings();
  #named: Address | undefined;
  #value: ByteBuffer | undefined;

  constructor(machine: Machine, target: DecodeTarget) {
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
    this.#fields = new FieldTree(exports, target);
    // Growing the memory voids its views, so these come last.
    this.#window = new Window(exports);
    this.#memory = Buffer.from(exports.memory.buffer);
    machine.host = this;
  }

  *decode(batch: Values, maxRecordBytes: number): Generator<number> {
    const { exports } = this.#machine;
    const window = this.#window;
    for (let first = 0; first < batch.count;) {
      const count = window.load(batch, first, maxRecordBytes);
      for (let done = 0; done < count;) {
        this.#counted.end = 0;
        const run = exports.decode(this.#fields.root, window.boundsOf(done), count - done);
        // The record that ended the run will be read again.
        const refused = done + run < count ? window.startOf(done + run) : Infinity;
        if (this.#counted.end > refused) this.#unused?.revert(this.#counted.before);
        if (this.#sighted.end > refused) this.#sighted.revert();
        else this.#sighted.keep();
        yield run;
        done += Math.max(run, 1);
      }
      first += count;
    }
  }

  readName(struct: number, at: Address, end: Address): Address {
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
        this.#countUnused(members, match, end);
      }
      return scanner.position;
    } catch (error) {
      return refuse(error);
    }
  }

  namedField(): Address {
    return this.#named ?? 0;
  }

  readValue(field: number, at: Address, end: Address): Address {
    const { read, inferred } = this.#resume(field, at, end);
    if (inferred) this.#sighted.add(inferred, end);
    try {
      this.#value = read?.(this.#scanner);
      return this.#scanner.position;
    } catch (error) {
      return refuse(error);
    }
  }

  copyValue(to: Address, limit: Address): Address {
    const value = this.#value;
    if (!value || to + value.length > limit) return REFUSED;
    value.copyTo(this.#memory, to);
    return to + value.length;
  }

  takeLevels(column: number, repetition: number, definition: number, count: number): void {
    this.#columns[column]?.addRun(repetition, definition, count);
    const text = this.#fields.texts[column];
    if (text?.definition === definition) text.sightings.counts.text += count;
  }

  takeValues(column: number, start: Address, end: Address): void {
    this.#columns[column]?.values.putBytes(this.#memory, start, end);
  }

  /** @param at where the name that was just read begins */
  #expectAs(member: HostMember, name: string, at: Address): void {
    const { position } = this.#scanner;
    if (member.name === name || position - at !== member.spellingLength) return;
    this.#memory.copyWithin(member.spelling, at, position);
    member.name = name;
  }

  #countUnused(
    members: StructMembers<HostMember>,
    match: Match<HostMember> | undefined,
    end: Address,
  ): void {
    const counted = this.#counted;
    if (counted.end !== end) counted.before = this.#unused?.pending ?? 0;
    counted.end = end;
    members.countUnused(match);
  }

  #resume(id: number, at: Address, end: Address): HostField {
    const field = this.#fields.byId[id];
    if (!field) throw new RangeError(`no field has the id ${id}`);
    this.#scanner.resume(this.#memory, at, end, field.depth);
    return field;
  }
}

function refuse(error: unknown): Address {
  if (error instanceof BadRecord) return REFUSED;
  throw error;
}
