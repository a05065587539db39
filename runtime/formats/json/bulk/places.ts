/** Describes a record's fields to the machine, and keeps what its host needs to know of them. */
import { isPrimitive, type PrimitiveType, type Type } from '../../../../iceberg/spec/types.ts';
import type { ByteBuffer } from '../../../model/byte-buffer.ts';
import { columnOf, layOut, type Layout, membersOf } from '../../../spool/layout.ts';
import type { DecodeTarget } from '../../decoder.ts';
import { MemberIndex } from '../members.ts';
import { scalarReader } from '../scalars.ts';
import type { JsonScanner } from '../scanner.ts';
import type { Address, Exports, Kind } from './machine.ts';

const KINDS = new Map<Type, Kind>([
  ['string', 'STRING'],
  ['int', 'INT'],
  ['long', 'LONG'],
  ['double', 'DOUBLE'],
  ['boolean', 'BOOLEAN'],
  ['timestamp', 'TIMESTAMP'],
  ['timestamptz', 'TIMESTAMP'],
]);
const OTHER_KIND = 0;

export interface HostPlace {
  /** How many objects and arrays lie around what is read here. */
  depth: number;
  members?: MemberIndex<Address>;
  /** Reads a primitive value into a buffer, which the next call reuses. */
  read?: (scanner: JsonScanner) => ByteBuffer;
}

export function canDescribe({ type, children }: Layout): boolean {
  return (isPrimitive(type) || type.type !== 'map') && children.every(canDescribe);
}

export class Places {
  readonly root: Address;
  readonly byId: HostPlace[] = [];
  readonly #exports: Exports;
  readonly #notNull: Layout[];
  #lanes = 0;

  constructor(exports: Exports, { fields, notNull = [] }: DecodeTarget) {
    this.#exports = exports;
    this.#notNull = notNull;
    this.root = this.#addStruct(fields, 0);
  }

  #add(layout: Layout, depth: number): Address {
    const place = this.#addByType(layout, depth);
    const refusesNull = this.#notNull.includes(layout);
    this.#exports.setLevels(place, layout.nullLevel, layout.itemLevel, refusesNull);
    return place;
  }

  #addByType(layout: Layout, depth: number): Address {
    const { type, children, columns } = layout;
    if (isPrimitive(type)) {
      const place = this.#newPlace({ depth, read: spareReader(type) }, KINDS.get(type), 1);
      this.#lanes++;
      return place;
    }
    if (type.type === 'struct') return this.#addStruct(membersOf(layout), depth);
    const list = this.#newPlace({ depth }, 'LIST', columns.length);
    for (const child of children) this.#exports.addChild(list, this.#add(child, depth + 1), 0, 0);
    return list;
  }

  #addStruct(fields: DecodeTarget['fields'], depth: number): Address {
    const place: HostPlace = { depth: depth + 1 };
    const lanes = fields.reduce((sum, { layout }) => sum + layout.columns.length, 0);
    const struct = this.#newPlace(place, 'STRUCT', lanes);
    const members = fields.map(({ name, layout }): [string, Address] => {
      const member = this.#add(layout, depth + 1);
      const spelling = Buffer.from(`${JSON.stringify(name)}:`);
      const address = this.#exports.allocate(spelling.length);
      new Uint8Array(this.#exports.memory.buffer).set(spelling, address);
      this.#exports.addChild(struct, member, address, spelling.length);
      return [name, member];
    });
    place.members = new MemberIndex(members);
    return struct;
  }

  #newPlace(place: HostPlace, kind: Kind | undefined, lanes: number): Address {
    const number = kind ? this.#exports[kind].value : OTHER_KIND;
    return this.#exports.newPlace(this.byId.push(place) - 1, number, this.#lanes, lanes);
  }
}

function spareReader(type: PrimitiveType): (scanner: JsonScanner) => ByteBuffer {
  const column = columnOf(layOut('spare', type));
  const read = scalarReader(type, column);
  return (scanner) => {
    column.values.length = 0;
    read(scanner, scanner.peek(), 0);
    return column.values;
  };
}
