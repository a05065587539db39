/** What a ledger's table properties say: where each partition stands, and what may be unpublished. */
import { z } from 'zod';
import {
  type Decision,
  decision,
  DECISION_PREFIX,
  FORMAT_VERSION,
  FORMAT_VERSION_PROPERTY,
} from '../../crds/pipeline-tables.ts';
import type { Properties } from '../../iceberg/spec/metadata.ts';
import { PipelineError } from '../errors.ts';
import { partitionKey, type TopicPartition } from '../source/source.ts';
import type { Outcomes } from './rows.ts';

const POSITION = 'frazil.position.';
const TOTALS = 'frazil.totals';
const REPLAY = 'frazil.replay.';
const LAST_REPLAY = 'frazil.last-replay';
export const WATERMARK = 'frazil.watermark';
export const FOLDED_BEFORE = 'frazil.folded-before';
const START_PINNED = 'frazil.start-pinned';

const DYNAMIC_TABLE = 'frazil.table.';

const origin = z.object({ database: z.string(), schema: z.string(), table: z.string() }).partial();

const position = z.object({
  /** Rises with each replay, so that (epoch, offset) never goes back. */
  epoch: z.int(),
  offset: z.int(),
  /** The checkpoint that set this position. */
  checkpoint: z.int(),
  sourceId: z.string(),
  fingerprint: z.string().optional(),
  /** The latest event time, in milliseconds, as of this checkpoint and as of the one before. */
  eventTime: z.number().optional(),
  priorEventTime: z.number().optional(),
  /** When a record was last read, in milliseconds. */
  readAt: z.number().optional(),
  /** The offset index has all the partition's checkpoints before this one. */
  indexFrom: z.int().optional(),
  /** The first checkpoint whose keys are still within the window of deduplication. */
  keysFrom: z.int().optional(),
  /** The source table of its last change, which a tombstone does not name. */
  origin: origin.optional(),
  /** Set while the offsets from here to `offset` are the last thing recorded, and were lost. */
  lostFrom: z.int().optional(),
});

/** Over the ledger's whole life, for status. The rows are the record. */
const totals = z.object({
  written: z.int(),
  deadLettered: z.int(),
  late: z.int().optional(),
  time: z.string().optional(),
});

export type Origin = z.output<typeof origin>;
export type Totals = z.output<typeof totals>;
export type Position = z.output<typeof position>;

/** A partition's step forward. It is valid only while the ledger still holds `from`. */
export interface Move extends TopicPartition {
  from: Position | undefined;
  to: Position;
}

export interface DynamicTable {
  sink: string;
  name: string;
}

export interface LedgerChange {
  checkpoint: number;
  moves: (Move & { outcomes: Outcomes; late?: number })[];
  watermark?: string | undefined;
  decision?: Decision | undefined;
  replay?: string;
  pinsStart?: boolean;
  /** Dynamic tables that are written for the first time. */
  tables?: DynamicTable[] | undefined;
}

export function samePosition(a: Position | undefined, b: Position | undefined): boolean {
  return a?.checkpoint === b?.checkpoint && a?.epoch === b?.epoch && a?.offset === b?.offset;
}

export class LedgerState {
  readonly #properties: Properties;

  constructor(properties: Properties) {
    const version = properties[FORMAT_VERSION_PROPERTY];
    if (version !== String(FORMAT_VERSION)) {
      const found = version === undefined ? 'is not a Frazil ledger' : `has format ${version}`;
      const message = `the ledger table ${found}; this release reads format ${FORMAT_VERSION}`;
      throw new PipelineError('LedgerMismatch', message);
    }
    this.#properties = properties;
  }

  get lastReplay(): string | undefined {
    return this.#properties[LAST_REPLAY];
  }

  /** The latest of any decided checkpoint since the last replay. A record from before it is late. */
  get watermark(): string | undefined {
    return this.#properties[WATERMARK];
  }

  /** The rows of earlier checkpoints than this may have been folded together. */
  get foldedBefore(): number {
    return Number(this.#properties[FOLDED_BEFORE] ?? 0);
  }

  get startPinned(): boolean {
    return START_PINNED in this.#properties;
  }

  get totals(): Totals {
    return this.#read(TOTALS, totals) ?? { written: 0, deadLettered: 0 };
  }

  /** The tables that a dynamic sink has written to, as `namespace.name`. */
  tablesOf(sink: string): string[] {
    return this.#suffixes(`${DYNAMIC_TABLE}${sink}/`);
  }

  hasReplayed(id: string): boolean {
    return REPLAY + id in this.#properties;
  }

  isReplay(checkpoint: number): boolean {
    return this.#suffixes(REPLAY).some(
      (id) => this.#properties[REPLAY + id] === String(checkpoint),
    );
  }

  partitions(): TopicPartition[] {
    return this.#suffixes(POSITION).map((key) => {
      const colon = key.lastIndexOf(':');
      return { topic: key.slice(0, colon), partition: Number(key.slice(colon + 1)) };
    });
  }

  position(partition: TopicPartition): Position | undefined {
    return this.#read(POSITION + partitionKey(partition), position);
  }

  decision(checkpoint: number): Decision | undefined {
    return this.#read(`${DECISION_PREFIX}${checkpoint}`, decision);
  }

  /** Whether the change is already here, may be made, or has been overtaken by another writer. */
  judge({ checkpoint, moves, decision: own, replay }: LedgerChange): 'done' | 'valid' | 'fenced' {
    const stored = this.decision(checkpoint);
    if (stored && stored.path !== own?.path) return 'fenced';
    if (moves.some((move) => samePosition(this.position(move), move.to))) return 'done';
    if (replay !== undefined && this.hasReplayed(replay)) return 'fenced';
    return moves.every((move) => samePosition(this.position(move), move.from)) ? 'valid' : 'fenced';
  }

  edits(change: LedgerChange): { setProperties: Properties; removeProperties: string[] } {
    const set: Properties = { [TOTALS]: JSON.stringify(this.#totalsAfter(change)) };
    for (const move of change.moves) set[POSITION + partitionKey(move)] = JSON.stringify(move.to);
    if (change.decision)
      set[`${DECISION_PREFIX}${change.checkpoint}`] = JSON.stringify(change.decision);
    if (change.watermark && change.watermark > (this.watermark ?? ''))
      set[WATERMARK] = change.watermark;
    for (const { sink, name } of change.tables ?? [])
      set[`${DYNAMIC_TABLE}${sink}/${name}`] = String(change.checkpoint);
    if (change.pinsStart) set[START_PINNED] = 'true';
    if (change.replay !== undefined) {
      set[REPLAY + change.replay] = String(change.checkpoint);
      set[LAST_REPLAY] = change.replay;
    }
    const after = new LedgerState({ ...this.#properties, ...set });
    const current = new Set(after.partitions().map((each) => after.position(each)?.checkpoint));
    const spent = this.#suffixes(DECISION_PREFIX).filter((id) => !current.has(Number(id)));
    const rewound = change.replay !== undefined && this.watermark ? [WATERMARK] : [];
    return {
      setProperties: set,
      removeProperties: [...spent.map((id) => DECISION_PREFIX + id), ...rewound],
    };
  }

  #totalsAfter({ moves }: LedgerChange): Totals {
    let { written, deadLettered, late = 0 } = this.totals;
    for (const { outcomes, ...move } of moves) {
      late += move.late ?? 0;
      written += outcomes.written;
      deadLettered += outcomes.dead_lettered;
    }
    // It rises with every commit, whatever the clocks say, so that readers can tell the later totals.
    const time = Math.max(Date.now(), Date.parse(this.totals.time ?? '1970') + 1);
    return { written, deadLettered, late, time: new Date(time).toISOString() };
  }

  #suffixes(prefix: string): string[] {
    return Object.keys(this.#properties)
      .filter((key) => key.startsWith(prefix))
      .map((key) => key.slice(prefix.length));
  }

  #read<T>(key: string, schema: z.ZodType<T>): T | undefined {
    const text = this.#properties[key];
    try {
      return text === undefined ? undefined : schema.parse(JSON.parse(text));
    } catch (cause) {
      throw new PipelineError('LedgerMismatch', `the ledger's property ${key} is damaged`, {
        cause,
      });
    }
  }
}
