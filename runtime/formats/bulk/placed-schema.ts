/** Describes a writer's schema to the machine, and transcodes the values that it leaves. */
import type { Layout } from '../../spool/layout.ts';
import { JsonWriter } from '../json/json-writer.ts';
import { REFUSED } from './kinds.ts';
import { type Address, type Machine, refuse, type Transcoder } from './machine.ts';
import { type Allocate, placeText, Resident } from './resident.ts';

/** Writes the value at `start` as JSON, and returns where it ends. @throws BadRecord */
export type Transcode = (bytes: Buffer, start: number, end: number, json: JsonWriter) => number;

/** These two are as `assembly/node.ts` has them. */
export interface WriterNode {
  kind: number;
  /** For a value that the machine cannot rewrite. For a whole record, it is given what the machine made of that. */
  transcode?: Transcode | undefined;
  number?: number;
  entries?: WriterEntry[];
}

export interface WriterEntry {
  node?: WriterNode | undefined;
  text?: string;
  /** Set for a member that is stored as it comes. */
  layout?: Layout | undefined;
  number?: number;
  hasPresence?: boolean;
}

const json = new JsonWriter();

export class PlacedSchema implements Transcoder {
  readonly root: Address;
  readonly machine: Machine;
  readonly #allocate: Allocate;
  readonly #fields: ReadonlyMap<Layout, Address> | undefined;
  readonly #transcodes: Transcode[] = [];
  /** A schema may use a named type many times. */
  readonly #placed = new Map<WriterNode, Address>();

  constructor(
    root: WriterNode,
    machine: Machine,
    allocate: Allocate,
    fields?: ReadonlyMap<Layout, Address>,
  ) {
    this.machine = machine;
    this.#allocate = allocate;
    this.#fields = fields;
    this.root = this.#place(root);
  }

  transcode(node: number, at: Address, end: Address, depth: number): Address {
    json.begin(end - at, depth);
    try {
      return this.#transcodes[node]?.(this.machine.bytes, at, end, json) ?? REFUSED;
    } catch (error) {
      return refuse(error);
    }
  }

  copyJson(to: Address, limit: Address): Address {
    return this.machine.copyIn(json, to, limit);
  }

  #place(node: WriterNode): Address {
    const known = this.#placed.get(node);
    if (known !== undefined) return known;
    const { kind, transcode, number = 0, entries = [] } = node;
    const id = transcode ? this.#transcodes.push(transcode) - 1 : -1;
    const words = [
      kind,
      id,
      number,
      entries.length,
      ...entries.flatMap((each) => this.#wordsOf(each)),
    ];
    const address = this.#allocate(4 * words.length);
    this.machine.words.set(words, address >> 2);
    this.#placed.set(node, address);
    return address;
  }

  #wordsOf({ node, text, layout, number = 0, hasPresence = false }: WriterEntry): number[] {
    return [
      node ? this.#place(node) : 0,
      ...(text === undefined ? [0, 0] : placeText(this.machine, this.#allocate, text)),
      (layout && this.#fields?.get(layout)) ?? 0,
      number,
      hasPresence ? 1 : 0,
    ];
  }
}

/** What it returns gives false for a record that is bad or unusual, and then writes nothing. */
export function avroTranscoder(
  root: WriterNode,
): (bytes: Buffer, start: number, end: number, out: JsonWriter) => boolean {
  const resident = new Resident((machine, allocate) => ({
    schema: new PlacedSchema(root, machine, allocate),
    text: machine.exports.JSON_TEXT.value,
  }));
  return (bytes, start, end, out) => {
    const placed = resident.get();
    if (!placed?.schema.machine.load(bytes, start, end)) return false;
    const { schema, text } = placed;
    const { machine } = schema;
    machine.transcoder = schema;
    const after = machine.exports.readAvro(schema.root, machine.input, machine.input + end - start);
    if (after !== REFUSED) out.putBytes(machine.bytes, text, after);
    return after !== REFUSED;
  };
}
