/** Describes a record's fields to the machine, and keeps what its host needs to know of them. */
import {
  decimalOf,
  isPrimitive,
  type PrimitiveType,
  type Type,
} from '../../../iceberg/spec/types.ts';
import type { ByteBuffer } from '../../model/byte-buffer.ts';
import { lower } from '../../model/rows.ts';
import { columnOf, layOut, type Layout, membersOf } from '../../spool/layout.ts';
import type { DecodeTarget } from '../decoder.ts';
import { MICROS_EXPONENTS } from '../epochs.ts';
import { LONG_DIGITS } from '../forms.ts';
import type { Sightings } from '../sightings.ts';
import type { Predecessor } from '../json/members.ts';
import { primitiveReader } from '../json/scalars.ts';
import type { JsonScanner } from '../json/scanner.ts';
import { type Match, StructMembers } from '../json/struct-members.ts';
import { type InferredField, inferredField } from './inferred.ts';
import * as kinds from './kinds.ts';
import type { Address, Exports } from './machine.ts';

const KINDS = new Map<Type, number>([
  ['string', kinds.STRING],
  ['int', kinds.DECIMAL],
  ['long', kinds.DECIMAL],
  ['variant', kinds.VARIANT],
  ['double', kinds.DOUBLE],
  ['boolean', kinds.BOOLEAN],
  ['timestamp', kinds.TIMESTAMP],
  ['timestamptz', kinds.TIMESTAMP],
]);
/** As the decimals that always fit in them. */
const INTEGERS = new Map<Type, PrimitiveType>([
  ['int', 'decimal(9,0)'],
  ['long', 'decimal(18,0)'],
]);
/** Those of maps' keys, which the machine can compare. */
const KEY_TYPES: Type[] = ['string', 'int', 'long'];

/** @param isAdapted whether a database's rules apply, which have their own say on nanoseconds, decimals and objects */
function kindOf(type: PrimitiveType, isAdapted: boolean): number {
  const decimal = decimalOf(type);
  if (decimal) return decimal.precision <= LONG_DIGITS && !isAdapted ? kinds.DECIMAL : kinds.OTHER;
  const kind = KINDS.get(type) ?? kinds.OTHER;
  if (kind === kinds.VARIANT && isAdapted) return kinds.OTHER;
  return kind === kinds.TIMESTAMP && isAdapted ? kinds.MICROS : kind;
}

export interface HostMember {
  field: Address;
  /** The name that the machine expects, which is the last that a record gave it. */
  name: string;
  /** Where that is, in quotes and with its colon. */
  spelling: Address;
  spellingLength: number;
}

export interface HostField {
  /** How many objects and arrays lie around what is read here. */
  depth: number;
  members?: StructMembers<HostMember>;
  /** The last name that the host read in this struct. */
  previous?: Predecessor<Match<HostMember>>;
  /** Reads a primitive value into a buffer, which the next call reuses. */
  read?: (scanner: JsonScanner) => ByteBuffer;
  inferred?: InferredField | undefined;
}

/** The machine fills just one member from each value. */
export function canDescribe(fields: DecodeTarget['fields']): boolean {
  return (
    new Set(fields.map(({ name }) => lower(name))).size === fields.length &&
    fields.every(({ layout }) => {
      const { type } = layout;
      if (isPrimitive(type)) return true;
      return (
        (type.type !== 'map' || KEY_TYPES.includes(type.key)) && canDescribe(membersOf(layout))
      );
    })
  );
}

/** The definition level of a value. A map's key, which cannot be null, has none of its own. */
function presentLevelOf({ nullLevel, elements }: Layout): number {
  return nullLevel + Number(elements[0]?.repetition_type !== 'REQUIRED');
}

export class FieldTree {
  readonly root: Address;
  readonly byId: HostField[] = [];
  /** By column, where every value that the machine reads is to be counted as text. */
  readonly texts: ({ sightings: Sightings; definition: number } | undefined)[] = [];
  /** Of the stored fields. */
  readonly addresses = new Map<Layout, Address>();
  readonly #stored: ReadonlySet<Layout | undefined>;
  readonly #exports: Exports;
  readonly #target: DecodeTarget;

  /** @param stored the fields that a binary record fills, and its JSON does not */
  constructor(exports: Exports, target: DecodeTarget, stored: ReadonlySet<Layout | undefined>) {
    this.#stored = stored;
    this.#exports = exports;
    this.#target = target;
    this.root = this.#addStruct(target.fields, 0, '');
  }

  #add(layout: Layout, depth: number, path: string): Address {
    const field = this.#addByType(layout, depth, path);
    const refusesNull = this.#target.notNull?.includes(layout) ?? false;
    this.#exports.setLevels(field, presentLevelOf(layout) - 1, layout.itemLevel, refusesNull);
    return field;
  }

  #addByType(layout: Layout, depth: number, path: string): Address {
    const { type, columns } = layout;
    if (isPrimitive(type)) return this.#addPrimitive(type, layout, depth, path);
    if (type.type === 'struct') return this.#addStruct(membersOf(layout), depth, `${path}.`);
    const parent = this.#newField(
      { depth },
      type.type === 'map' ? kinds.MAP : kinds.LIST,
      columns.length,
    );
    for (const { name, layout: child } of membersOf(layout))
      this.#exports.addChild(parent, this.#add(child, depth + 1, `${path}.${name}`), 0, 0);
    return parent;
  }

  #addPrimitive(type: PrimitiveType, layout: Layout, depth: number, path: string): Address {
    const { adapt, epochUnits } = this.#target;
    const sightings = this.#target.inferred.get(columnOf(layout));
    const inferred = sightings && inferredField(sightings, adapt !== undefined);
    const read = this.#spareReader(type, layout, path, inferred);
    const kind = inferred?.isTextUnseen === false ? kinds.OTHER : kindOf(type, adapt !== undefined);
    const field = this.#newField({ depth, read, inferred }, kind, 1);
    const unit = KINDS.get(type) === kinds.TIMESTAMP && epochUnits?.get(columnOf(layout));
    if (unit) this.#exports.setEpochUnit(field, MICROS_EXPONENTS[unit]);
    const decimal = decimalOf(INTEGERS.get(type) ?? type);
    if (decimal) this.#exports.setDecimal(field, decimal.precision, decimal.scale);
    const definition = presentLevelOf(layout);
    this.texts.push(inferred?.isTextUnseen ? { ...inferred, definition } : undefined);
    return field;
  }

  #addStruct(fields: DecodeTarget['fields'], depth: number, prefix: string): Address {
    const field: HostField = { depth: depth + 1 };
    const count = fields.reduce((sum, { layout }) => sum + layout.columns.length, 0);
    const struct = this.#newField(field, kinds.STRUCT, count);
    const members = fields.flatMap(({ name, layout }): [string, HostMember][] => {
      const member = this.#add(layout, depth + 1, prefix + name);
      if (this.#stored.has(layout)) {
        this.addresses.set(layout, member);
        return [];
      }
      const spelling = Buffer.from(`${JSON.stringify(name)}:`);
      const address = this.#exports.allocate(spelling.length);
      new Uint8Array(this.#exports.memory.buffer).set(spelling, address);
      this.#exports.addChild(struct, member, address, spelling.length);
      return [[name, { field: member, name, spelling: address, spellingLength: spelling.length }]];
    });
    field.members = new StructMembers(members, prefix, this.#target.unused);
    return struct;
  }

  #newField(field: HostField, kind: number, columns: number): Address {
    return this.#exports.newField(this.byId.push(field) - 1, kind, this.texts.length, columns);
  }

  #spareReader(
    type: PrimitiveType,
    layout: Layout,
    path: string,
    inferred: InferredField | undefined,
  ): HostField['read'] {
    const column = columnOf(layOut('spare', type));
    const target = { ...this.#target, inferred: new Map(inferred && [[column, inferred.pending]]) };
    const read = primitiveReader(target, type, { path, layout, column, isBulk: true });
    return (scanner) => {
      column.values.length = 0;
      read(scanner, scanner.peek(), 0);
      return column.values;
    };
  }
}
