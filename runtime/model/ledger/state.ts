/** What a ledger's table properties say: where each partition stands, and what may be unpublished. */
import { z } from 'zod';
import {
  type Decision,
  decision,
  DECISION_PREFIX,
  FORMAT_VERSION,
  FORMAT_VERSION_PROPERTY,
} from '../../../crds/pipeline-tables.ts';
import type { FieldCounts } from '../../../crds/pod-reports.ts';
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import type { Properties } from '../../../iceberg/spec/metadata.ts';
import { PipelineError } from '../errors.ts';
import { partitionKey, type TopicPartition } from '../source.ts';
import { type Deferral, deferralEdits, deferralsIn } from './deferrals.ts';
import { fieldEdits, fieldHistoryIn, type FieldNotes } from './field-counts.ts';
import { type Loss, loss } from './losses.ts';
import { type MirrorNotes, Mirrors, type SinkTable } from './mirrors.ts';
import { type origin, position } from './position.ts';
import { readProperty, suffixesOf } from './properties.ts';
import type { Outcomes } from './rows.ts';
import {
  branchKey,
  type BranchName,
  mergeRecords,
  type TargetNote,
  type TargetRecord,
  targetRecord,
} from './target-record.ts';

const POSITION = 'frazil.position.';
const TOTALS = 'frazil.totals';
const REPLAY = 'frazil.replay.';
const LAST_REPLAY = 'frazil.last-replay';
export const CHECKPOINT_ID_SUMMARY = 'frazil.checkpoint-id';
export const WATERMARK = 'frazil.watermark';
export const FOLDED_BEFORE = 'frazil.folded-before';
const START_PINNED = 'frazil.start-pinned';
const DYNAMIC_TABLE = 'frazil.table.';
const TARGET = 'frazil.target.';
const FOLDER = 'frazil.folder.';
const LOSS = 'frazil.loss.';

/** The earliest checkpoint that a sink staged in its folder. */
const folderRecord = z.object({ root: z.string(), first: z.int() });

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

/** One that this process has taken over. */
export interface OwnedPartition extends TopicPartition {
  position: Position | undefined;
}

/** A position whose checkpoint this process knows every sink to have had. */
export type PublishedPosition = TopicPartition & Position;

/** Where a position is among all of its partition's. */
export type Mark = Pick<Position, 'epoch' | 'offset'>;

export function isBefore(a: Mark, b: Mark): boolean {
  return a.epoch < b.epoch || (a.epoch === b.epoch && a.offset < b.offset);
}

/** The furthest that its partition has ever been read. */
export function readTo({ offset, reread }: Position): number {
  return Math.max(offset, reread?.to ?? 0);
}

/** What a position that moves on, or back, remembers of the offsets that were read before. */
export function pastReading(
  from: Position,
  { sourceId, offset }: Pick<Position, 'sourceId' | 'offset'>,
  replacesRows = from.reread?.replacesRows ?? false,
): Pick<Position, 'reread' | 'reusedBelow'> {
  const to = readTo(from);
  if (sourceId !== from.sourceId) return { reusedBelow: Math.max(from.reusedBelow ?? 0, to) };
  return { reusedBelow: from.reusedBelow, reread: offset < to ? { to, replacesRows } : undefined };
}

export const NO_ORIGIN: Origin = {};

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
  /** As this process saw them. */
  targets?: TargetNote[];
  folders?: { sink: string; root: string }[];
  /** Those that a replay accepts. */
  losses?: Loss[];
  mirrors?: MirrorNotes | undefined;
  fields?: FieldNotes | undefined;
  /** The tables whose rows a truncate or a snapshot replaces. */
  replaced?: SinkTable[];
  deferred?: Deferral[];
  /** Those that have now been published. */
  resumed?: Deferral[];
}

export function samePosition(a: Position | undefined, b: Position | undefined): boolean {
  return a?.checkpoint === b?.checkpoint && a?.epoch === b?.epoch && a?.offset === b?.offset;
}

export class LedgerState {
  readonly #properties: Properties;
  #deferrals: Deferral[] | undefined;
  #decidedTargets: Map<number, Map<string, string>> | undefined;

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

  get fields(): FieldCounts {
    const { unused, unfilled } = fieldHistoryIn(this.#properties);
    return { unused, unfilled };
  }

  get mirrors(): Mirrors {
    return new Mirrors(
      this.#properties,
      (key) => this.#read(POSITION + key, position)?.offset ?? 0,
    );
  }

  /** The tables that a dynamic sink has written to, as `namespace.name`. */
  tablesOf(sink: string): string[] {
    return this.#suffixes(`${DYNAMIC_TABLE}${sink}/`);
  }

  listsTable({ sink, name }: DynamicTable): boolean {
    return `${DYNAMIC_TABLE}${sink}/${name}` in this.#properties;
  }

  /** With what a change records of the tables, and nothing later. */
  withTargetsOf(change: LedgerChange): LedgerState {
    return new LedgerState({ ...this.#properties, ...this.#targetEdits(change) });
  }

  /** Those that replays have accepted. */
  get losses(): Loss[] {
    return this.#suffixes(LOSS).flatMap((id) => this.#read(LOSS + id, loss) ?? []);
  }

  get deferrals(): Deferral[] {
    return (this.#deferrals ??= deferralsIn(this.#properties));
  }

  deferralsOf(name: BranchName): Deferral[] {
    return this.deferrals.filter(({ target }) => branchKey(target) === branchKey(name));
  }

  target(name: BranchName): TargetRecord | undefined {
    const key = branchKey(name);
    const record = this.#read(TARGET + key, targetRecord);
    if (record) return record;
    // Earlier releases name a table only in their last checkpoints.
    const uuid = [...this.#uuids.values()].findLast((each) => each.has(key))?.get(key);
    return uuid === undefined ? undefined : { uuid, first: 0 };
  }

  isRecorded(name: BranchName): boolean {
    return TARGET + branchKey(name) in this.#properties;
  }

  /** Of a checkpoint that a position still names. */
  wentTo(checkpoint: number, name: BranchName & { uuid?: string }): boolean {
    const uuid = this.#uuids.get(checkpoint)?.get(branchKey(name));
    return uuid !== undefined && uuid === (name.uuid ?? uuid);
  }

  firstInFolder(sink: string, root: string): number | undefined {
    const record = this.#read(FOLDER + sink, folderRecord);
    return record?.root === root ? record.first : undefined;
  }

  get decisions(): Decision[] {
    return this.#suffixes(DECISION_PREFIX).flatMap((id) => this.decision(Number(id)) ?? []);
  }

  hasReplayed(id: string): boolean {
    return REPLAY + id in this.#properties;
  }

  /** The checkpoints that applied them. */
  get replays(): number[] {
    return this.#suffixes(REPLAY).map((id) => Number(this.#properties[REPLAY + id]));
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
  validate({
    checkpoint,
    moves,
    decision: own,
    replay,
  }: LedgerChange): 'done' | 'valid' | 'fenced' {
    const stored = this.decision(checkpoint);
    if (stored && stored.path !== own?.path) return 'fenced';
    if (moves.some((move) => samePosition(this.position(move), move.to))) return 'done';
    if (replay !== undefined && this.hasReplayed(replay)) return 'fenced';
    // Another process drew the same id.
    if (this.#lastCheckpoints.has(checkpoint)) return 'fenced';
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
    const mirrors = this.mirrors.edits(change);
    const deferrals = deferralEdits(this.deferrals, change);
    Object.assign(set, this.#targetEdits(change), mirrors.set, deferrals.set);
    Object.assign(set, fieldEdits(this.#properties, change.fields));
    const forgotten = (change.losses ?? []).flatMap((each, index) => {
      set[`${LOSS}${change.checkpoint}.${index}`] = JSON.stringify(each);
      return this.#accept(each, set);
    });
    const next = new LedgerState({ ...this.#properties, ...set });
    const current = new Set([...next.#lastCheckpoints, ...deferrals.checkpoints]);
    const spent = this.#suffixes(DECISION_PREFIX).filter((id) => !current.has(Number(id)));
    const isMoved = change.moves.some(({ from, to }) => from?.epoch !== to.epoch);
    const rewound = change.replay !== undefined && isMoved && this.watermark ? [WATERMARK] : [];
    return {
      setProperties: set,
      removeProperties: [
        ...spent.map((id) => DECISION_PREFIX + id),
        ...rewound,
        ...forgotten,
        ...deferrals.remove,
        ...mirrors.remove,
      ],
    };
  }

  get #lastCheckpoints(): Set<number | undefined> {
    return new Set(this.partitions().map((each) => this.position(each)?.checkpoint));
  }

  /** The UUID of each table that a checkpoint went to, by `branchKey`, the latest checkpoint last. */
  get #uuids(): Map<number, Map<string, string>> {
    const ids = (): number[] => this.#suffixes(DECISION_PREFIX).map(Number);
    return (this.#decidedTargets ??= new Map(
      ids()
        .sort((a, b) => a - b)
        .map((id) => [
          id,
          new Map(this.decision(id)?.targets.map((name) => [branchKey(name), name.uuid])),
        ]),
    ));
  }

  #targetEdits({ targets = [], folders = [], checkpoint }: LedgerChange): Properties {
    const set: Properties = {};
    for (const { name, record } of targets) {
      const key = TARGET + branchKey(name);
      set[key] = JSON.stringify(mergeRecords(this.#read(key, targetRecord), record));
    }
    for (const { sink, root } of folders) {
      if (checkpoint < (this.firstInFolder(sink, root) ?? Infinity))
        set[FOLDER + sink] = JSON.stringify({ root, first: checkpoint });
    }
    return set;
  }

  /** Stops expecting of a table what it has lost. Returns the properties to remove. */
  #accept({ kind, target, sequence, keptSequenceNumber }: Loss, set: Properties): string[] {
    if (!target) return [];
    const key = TARGET + branchKey(target);
    const record = this.target(target);
    if (kind === 'rolled-back') {
      const accepted = { acceptedRollback: sequence, keptSequenceNumber };
      set[key] = JSON.stringify({ uuid: target.uuid, first: record?.first ?? 0, ...accepted });
    } else if (kind === 'unpublishable') {
      if (record) set[key] = JSON.stringify({ ...record, last: undefined });
    } else {
      const name = formatIdentifier(target.identifier);
      const listed = this.#suffixes(DYNAMIC_TABLE).filter(
        (each) => each.slice(each.indexOf('/') + 1) === name,
      );
      return [key, ...listed.map((each) => DYNAMIC_TABLE + each)];
    }
    return [];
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
    return suffixesOf(this.#properties, prefix);
  }

  #read<T>(key: string, schema: z.ZodType<T>): T | undefined {
    return readProperty(this.#properties, key, schema);
  }
}
