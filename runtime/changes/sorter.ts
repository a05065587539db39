import { mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Contents, Range } from '../buffer/checkpoint-buffer.ts';
import type { Context } from '../context.ts';
import { BadRecord } from '../model/bad-record.ts';
import { spell } from '../formats/json/tree.ts';
import type { Origin } from '../model/ledger/state.ts';
import type { RecordBatch } from '../model/source.ts';
import type { Change } from '../formats/envelopes/message.ts';
import { Pile, PileFile } from '../schema/misfit-file.ts';
import type { ChangeReader, Read } from '../formats/format.ts';
import { type TableNamer, tableNamer } from '../sinks/iceberg/table-name.ts';

/** Names that a sink has not written to, of which the filters may still rule out any number. */
const MAX_NEW_NAMES = 20_000;

interface Outlet {
  sink: number;
  takesRemovals: boolean;
  nameOf: TableNamer;
  known: Set<string>;
  piles: Map<string, Pile>;
}

/** Sorts each record's changes by table. They are decoded at the checkpoint, once the columns are settled. */
export class ChangeSorter implements Contents {
  readonly layouts = [];
  readonly directory: string;
  readonly file: PileFile;
  readonly #reader: ChangeReader;
  readonly #outlets: Outlet[];
  readonly #topicAlias: Context['topicAlias'];
  readonly #origins = new Map<number, Origin>();

  constructor({ engine, pipeline, ledger, topicAlias }: Context, reader: ChangeReader) {
    this.directory = mkdtempSync(join(engine.directory, 'changes-'));
    this.file = new PileFile(join(this.directory, 'piles'));
    this.#reader = reader;
    this.#topicAlias = topicAlias;
    this.#outlets = pipeline.spec.sinks.map(({ name, iceberg }, sink) => ({
      sink,
      takesRemovals: iceberg?.mode === 'upsert',
      nameOf: iceberg?.dynamic ? tableNamer(iceberg.dynamic) : () => '',
      known: new Set(ledger.state.tablesOf(name)),
      piles: new Map(),
    }));
  }

  get size(): number {
    return this.file.size;
  }

  get piles(): Pile[] {
    return this.#outlets.flatMap(({ piles }) => [...piles.values()]);
  }

  /** The source table of the range's last message. */
  originOf({ slot }: Range): Origin | undefined {
    return this.#origins.get(slot);
  }

  add(batch: RecordBatch, index: number, { slot }: Range): boolean {
    const message = this.#reader.read(batch, index);
    if (!message) return false;
    if (message.origin.table !== undefined) this.#origins.set(slot, message.origin);
    const topic = this.#topicAlias(batch.topic);
    if (message.renames?.length) this.#noteRenames(message, topic);
    // Every table is named first, so that a message is kept whole or not at all.
    const bound = message.changes.map((change) =>
      this.#outlets.flatMap((outlet) => pileFor(outlet, message, change, topic) ?? []),
    );
    const place = {
      slot,
      offset: batch.offsets[index] ?? 0,
      timestamp: batch.timestamps[index] ?? -1,
    };
    message.changes.forEach(({ op, row, bytes }, number) => {
      for (const pile of bound[number] ?? []) {
        bytes ??= Buffer.from(spell(row));
        this.file.add(pile, place, {
          op,
          bytes,
          version: pile.note(message, place),
        });
      }
    });
    return bound.some((piles) => piles.length > 0);
  }

  discard(): Promise<void> {
    return rm(this.directory, { recursive: true, force: true });
  }

  #noteRenames(message: Read, topic: string): void {
    for (const outlet of this.#outlets) {
      pileFor(outlet, { ...message, isEcho: true }, { op: 'write', row: new Map() }, topic)?.alter(
        message,
      );
    }
  }
}

/** @throws BadRecord */
function pileFor(
  outlet: Outlet,
  { origin, isEcho }: Read,
  { op, row }: Change,
  topic: string,
): Pile | undefined {
  if (op !== 'write' && !outlet.takesRemovals) return undefined;
  try {
    return pileNamed(outlet, outlet.nameOf(row, origin, topic));
  } catch (error) {
    if (error instanceof BadRecord && (isEcho === true || op === 'retract')) return undefined;
    throw error;
  }
}

function pileNamed({ sink, piles, known }: Outlet, name: string): Pile {
  const found = piles.get(name);
  if (found) return found;
  if (piles.size >= MAX_NEW_NAMES + known.size && !known.has(name)) {
    throw new BadRecord(
      'NoTable',
      `one checkpoint has names for more than ${MAX_NEW_NAMES} new tables`,
    );
  }
  const pile = new Pile(sink, name);
  piles.set(name, pile);
  return pile;
}
