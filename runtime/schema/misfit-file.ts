/** The rows that no plan could take as they came, by table, in one local file. */
import { appendFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { randomUUID } from 'node:crypto';
import type { Change } from '../formats/envelopes/message.ts';
import type { Message, SourceTable } from '../formats/format.ts';
import type { WriterSchema } from '../formats/transcoding.ts';
import { ByteBuffer } from '../model/byte-buffer.ts';
import { OP_NAMES, OPS } from '../model/rows.ts';
import { nullSlices } from '../model/source.ts';
import { bytesOf, type Span, spanAt, spanOf } from '../model/span.ts';
import type { PlacedRow } from '../transform/change-columns.ts';
import type { Decoding } from '../transform/table-buffer.ts';
import { countBefore, type PlacedAlteration } from './alterations.ts';

const BUFFERED_BYTES = 4 * 2 ** 20;
/** The numbers before a row's key, headers, bytes, old row and change. */
const FIELDS = 14;
const HEADER_BYTES = 8 * FIELDS;
const CHANGE_FIELDS: (keyof Change)[] = [
  'time',
  'position',
  'isSnapshot',
  'isPartial',
  'mayTakeLaterValue',
  'hasUnavailable',
];

/** A source table, as some of the misfits' messages describe it. */
export interface Version extends SourceTable {
  number: number;
  isSnapshot: boolean;
  /** The times of its first and last messages. */
  first: number;
  last: number;
  /** The offset of its first message, by slot. */
  starts: Map<number, number>;
  /** How many of the list's alterations came before its rows. */
  after: number;
}

/** It is valid until the next is read. Its record is the only one of its batch, and lacks its value. */
export interface Misfit extends PlacedRow, Decoding {
  /** Among all in the file. */
  serial: number;
  version: Version;
}

/** The misfits of one table of one sink. */
export class MisfitList {
  readonly sink: number;
  readonly table: string;
  readonly versions: Version[] = [];
  /** Those that its rows were written with. */
  readonly schemas: (WriterSchema | undefined)[] = [];
  readonly alterations: PlacedAlteration[] = [];
  readonly extents: { position: number; length: number }[] = [];
  readonly #bySource = new Map<SourceTable, Version[]>();

  constructor(sink: number, table: string) {
    this.sink = sink;
    this.table = table;
  }

  note(message: Message, slot: number, offset: number, timestamp: number): Version {
    const { source, isSnapshot = false, time = timestamp } = message;
    const kinds = this.#bySource.get(source) ?? [];
    const after = countBefore(this.alterations, { slot, offset, time });
    const kind = 2 * after + Number(isSnapshot);
    let version = kinds[kind];
    if (!version) {
      const number = this.versions.length;
      version = {
        ...source,
        number,
        isSnapshot,
        after,
        first: time,
        last: time,
        starts: new Map(),
      };
      this.versions.push((kinds[kind] = version));
      this.#bySource.set(source, kinds);
    }
    if (!version.starts.has(slot)) version.starts.set(slot, offset);
    version.first = Math.min(version.first, time);
    version.last = Math.max(version.last, time);
    return version;
  }

  numberOf(schema: WriterSchema | undefined): number {
    const known = this.schemas.lastIndexOf(schema);
    return known < 0 ? this.schemas.push(schema) - 1 : known;
  }

  get sources(): SourceTable[] {
    return [...this.#bySource.keys()];
  }
}

export class MisfitFile {
  readonly path: string;
  size = 0;
  rows = 0;
  readonly #lists = new Map<string, MisfitList>();
  readonly #buffers = new Map<MisfitList, ByteBuffer>();
  readonly #onList: ((list: MisfitList) => void) | undefined;
  #written = 0;

  constructor(directory: string, onList?: (list: MisfitList) => void) {
    this.#onList = onList;
    this.path = `${directory}/${randomUUID()}`;
  }

  /** In the order of their sinks. */
  get lists(): MisfitList[] {
    return [...this.#lists.values()].sort((a, b) => a.sink - b.sink);
  }

  /** @param variant keeps apart rows for one table that cannot share a plan */
  listOf(sink: number, table: string, variant = ''): MisfitList {
    const key = `${sink}/${variant}/${table}`;
    const list = this.#lists.get(key) ?? new MisfitList(sink, table);
    if (!this.#lists.has(key)) this.#onList?.(list);
    this.#lists.set(key, list);
    return list;
  }

  add(list: MisfitList, decoding: Decoding, message: Message, row: PlacedRow): void {
    const { batch, slot, isNeeded } = decoding;
    const { record, op, index, data, before } = row;
    const change = row.change && spanOf(Buffer.from(JSON.stringify(row.change, CHANGE_FIELDS)));
    const [offset = 0, timestamp = -1] = [batch.offsets[record], batch.timestamps[record]];
    const [key, headers] = [batch.keys, batch.headers].map((each) =>
      spanAt(batch.bytes, each, record),
    );
    const { number } = list.note(message, slot, offset, timestamp);
    const buffer = this.#buffers.get(list) ?? new ByteBuffer();
    const start = buffer.length;
    this.#buffers.set(list, buffer);
    const sizes = [batch.keys, batch.headers, batch.values].map(
      ({ lengths }) => lengths[record] ?? -1,
    );
    for (const each of [
      OPS[op],
      index,
      slot,
      offset,
      timestamp,
      this.rows++,
      number,
      list.numberOf(data.schema),
      ...sizes,
      ...[data, before, change].map((part) => (part ? part.end - part.start : -1)),
    ])
      buffer.putDouble(each);
    for (const part of [key, headers, data, before, change])
      if (part) buffer.putBytes(part.bytes, part.start, part.end);
    isNeeded[record] = 1;
    this.size += buffer.length - start;
    if (this.size - this.#written >= BUFFERED_BYTES) this.#flush();
  }

  /** In the order that they were added. */
  async forEach(list: MisfitList, visit: (misfit: Misfit) => void): Promise<void> {
    this.#flush();
    if (list.extents.length === 0) return;
    const file = await open(this.path);
    try {
      for (const { position, length } of list.extents) {
        const bytes = Buffer.allocUnsafe(length);
        const { bytesRead } = await file.read(bytes, 0, length, position);
        if (bytesRead < length) throw new RangeError(`${this.path} is cut short`);
        for (const misfit of misfitsIn(bytes, list)) visit(misfit);
      }
    } finally {
      await file.close();
    }
  }

  #flush(): void {
    if (this.#buffers.size === 0) return;
    const contents = Array.from(this.#buffers.values(), (buffer) => buffer.contents());
    appendFileSync(this.path, Buffer.concat(contents));
    for (const [list, { length }] of this.#buffers) {
      list.extents.push({ position: this.#written, length });
      this.#written += length;
    }
    this.#buffers.clear();
  }
}

function* misfitsIn(bytes: Buffer, { versions, schemas }: MisfitList): Generator<Misfit> {
  const [keys, headers, values] = [nullSlices(1), nullSlices(1), nullSlices(1)];
  const [offsets, timestamps, isNeeded] = [
    new Float64Array(1),
    new Float64Array(1),
    new Uint8Array(1),
  ];
  const range = { topic: '', partition: 0, from: 0, to: 0, count: 1 };
  const batch = { ...range, bytes, offsets, timestamps, keys, headers, values };
  for (let at = 0; at < bytes.length;) {
    const next = (): number => bytes.readDoubleLE((at += 8) - 8);
    let start = at + HEADER_BYTES;
    const [op, index, slot] = [OP_NAMES[next()], next(), next()];
    [offsets[0], timestamps[0]] = [next(), next()];
    const [serial, version, schema] = [next(), versions[next()], schemas[next()]];
    if (!op || !version) throw new RangeError('a spooled row is damaged');
    for (const { starts, lengths } of [keys, headers]) {
      starts[0] = start;
      start += Math.max(0, (lengths[0] = next()));
    }
    values.lengths[0] = next();
    const take = (length: number): Span => ({ bytes, start, end: (start += Math.max(0, length)) });
    const [data, before, facts] = [take(next()), take(next()), take(next())];
    at = start;
    yield {
      op,
      index,
      data: { ...data, schema },
      before: before.end > before.start ? before : undefined,
      change:
        facts.end > facts.start ? (JSON.parse(bytesOf(facts).toString()) as Change) : undefined,
      key: version.key,
      record: 0,
      origin: version.origin,
      batch,
      slot,
      isNeeded,
      serial,
      version,
    };
  }
}
