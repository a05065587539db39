/** Changes by the table that they are for, as JSON in one local file. */
import { appendFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Origin } from '../model/ledger/state.ts';
import { ByteBuffer } from '../model/byte-buffer.ts';
import { type Op, OPS } from '../transform/sql/metadata.ts';
import { type Declared, digestOf, type Message, type Rename } from '../formats/envelopes/message.ts';

const BUFFERED_BYTES = 4 * 2 ** 20;
const HEADER_BYTES = 33;
const OP_NAMES = Object.keys(OPS) as Op[];

/** One source table, as some of a pile's messages describe it. */
export interface Version {
  origin: Origin;
  declared: Declared | undefined;
  key: string[];
  isSnapshot: boolean;
  /** The times of its first and last messages. */
  first: number;
  last: number;
  /** The offset of its first message, by slot. */
  starts: Map<number, number>;
}

/** A DDL statement's renames. */
export interface Alteration {
  digest: string;
  renames: Rename[];
}

export interface Place {
  slot: number;
  offset: number;
  timestamp: number;
}

export interface PiledChange extends Place {
  op: Op;
  /** Its number among all the changes of the intake. */
  turn: number;
  version: Version;
  bytes: Buffer;
}

export class Pile {
  readonly sink: number;
  /** `namespace.name`, in a dynamic sink. */
  readonly name: string;
  readonly versions: Version[] = [];
  readonly alterations: Alteration[] = [];
  readonly extents: { position: number; length: number }[] = [];
  readonly #versionNumbers = new Map<string, number>();

  constructor(sink: number, name: string) {
    this.sink = sink;
    this.name = name;
  }

  /** Returns the number of the message's version. */
  note(message: Message, place: Place): number {
    const { origin, declared, key = [], isSnapshot = false, time = place.timestamp } = message;
    const id = [
      origin.database,
      origin.schema,
      origin.table,
      declared?.digest,
      isSnapshot,
      ...key,
    ].join('\0');
    const number = this.#versionNumbers.get(id) ?? this.versions.length;
    const version = (this.versions[number] ??= {
      origin,
      declared,
      key,
      isSnapshot,
      first: time,
      last: time,
      starts: new Map(),
    });
    if (!version.starts.has(place.slot)) version.starts.set(place.slot, place.offset);
    this.#versionNumbers.set(id, number);
    version.first = Math.min(version.first, time);
    version.last = Math.max(version.last, time);
    return number;
  }

  alter({ origin, renames = [], time }: Message): void {
    this.alterations.push({ digest: digestOf([origin, renames, time]), renames });
  }
}

export class PileFile {
  size = 0;
  turns = 0;
  readonly #path: string;
  readonly #buffers = new Map<Pile, ByteBuffer>();
  #written = 0;

  constructor(path: string) {
    this.#path = path;
  }

  add(
    pile: Pile,
    { slot, offset, timestamp }: Place,
    change: { op: Op; version: number; bytes: Buffer },
  ): void {
    const buffer = this.#buffers.get(pile) ?? new ByteBuffer();
    this.#buffers.set(pile, buffer);
    buffer.putByte(OPS[change.op]);
    buffer.putInt32(slot);
    buffer.putDouble(offset);
    buffer.putDouble(timestamp);
    buffer.putInt32(this.turns++);
    buffer.putInt32(change.version);
    buffer.putSized(change.bytes);
    this.size += HEADER_BYTES + change.bytes.length;
    if (this.size - this.#written >= BUFFERED_BYTES) this.#flush();
  }

  /** In the order that they were added. */
  async forEach(pile: Pile, visit: (change: PiledChange) => void): Promise<void> {
    this.#flush();
    if (pile.extents.length === 0) return;
    const file = await open(this.#path);
    try {
      for (const { position, length } of pile.extents) {
        const { buffer, bytesRead } = await file.read(
          Buffer.allocUnsafe(length),
          0,
          length,
          position,
        );
        if (bytesRead < length) throw new RangeError(`${this.#path} is cut short`);
        for (let at = 0; at < length;) {
          const change = readChange(pile, buffer, at);
          at += HEADER_BYTES + change.bytes.length;
          visit(change);
        }
      }
    } finally {
      await file.close();
    }
  }

  #flush(): void {
    if (this.#buffers.size === 0) return;
    appendFileSync(
      this.#path,
      Buffer.concat(Array.from(this.#buffers.values(), (buffer) => buffer.contents())),
    );
    for (const [pile, { length }] of this.#buffers) {
      pile.extents.push({ position: this.#written, length });
      this.#written += length;
    }
    this.#buffers.clear();
  }
}

function readChange({ versions }: Pile, buffer: Buffer, at: number): PiledChange {
  const [op, version] = [OP_NAMES[buffer.readUInt8(at)], versions[buffer.readInt32LE(at + 25)]];
  if (!op || !version) throw new RangeError('a spooled change is damaged');
  return {
    op,
    slot: buffer.readInt32LE(at + 1),
    offset: buffer.readDoubleLE(at + 5),
    timestamp: buffer.readDoubleLE(at + 13),
    turn: buffer.readInt32LE(at + 21),
    version,
    bytes: buffer.subarray(at + HEADER_BYTES, at + HEADER_BYTES + buffer.readInt32LE(at + 29)),
  };
}
