/** Exports the ledger as plain Parquet, in the background. It holds no queue: what it missed, it reads back. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { messageOf } from '../../iceberg/errors.ts';
import type { Folders } from '../config/folders.ts';
import type { Monitor } from '../health/monitor.ts';
import { backOff } from '../health/retrier.ts';
import type { LedgerRow } from '../model/ledger/rows.ts';
import type { OwnedPartition } from '../model/ledger/state.ts';
import { partitionKey, type TopicPartition } from '../model/source.ts';
import {
  type IndexEntry,
  type KeyStore,
  readEntries,
} from '../transform/deduplication/ledger-entries.ts';
import { IndexFiles } from './index-files.ts';

const CLOSING_MS = 10_000;

/** A partition's checkpoints that may have no file, by their first and last ids. */
interface Backlog {
  from: number;
  to: number;
}

interface IndexParts extends KeyStore {
  folders: Folders;
  monitor: Monitor;
  log: Logger;
}

export class OffsetIndex {
  readonly #parts: IndexParts;
  readonly #files: IndexFiles;
  readonly #closing = new AbortController();
  #backlog = new Map<string, Backlog>();
  #running: Promise<void> | undefined;

  constructor(parts: IndexParts, root: string) {
    this.#parts = parts;
    this.#files = new IndexFiles(parts, root, this.#closing.signal);
  }

  /** For the ledger to keep, so that whoever takes the partition over makes up what is missing. */
  firstMissing(partition: TopicPartition): number | undefined {
    return this.#backlog.get(partitionKey(partition))?.from;
  }

  /** Their checkpoints must all be published. */
  adopt(partitions: OwnedPartition[]): void {
    this.#backlog = new Map(
      partitions.flatMap(({ position, ...partition }) =>
        position
          ? [[partitionKey(partition), { from: position.indexFrom ?? 0, to: position.checkpoint }]]
          : [],
      ),
    );
    this.#wake(undefined);
  }

  published(rows: LedgerRow[]): void {
    const wasLevel = this.#backlog.size === 0;
    for (const row of rows) {
      const { checkpoint } = row.to;
      this.#backlog.set(partitionKey(row), {
        from: this.firstMissing(row) ?? checkpoint,
        to: checkpoint,
      });
    }
    this.#wake(wasLevel ? rows.map(entryOf) : undefined);
  }

  /** What is not written in a few seconds is left to the next process. */
  async close(): Promise<void> {
    await Promise.race([this.#running, sleep(CLOSING_MS, undefined, { ref: false })]);
    this.#closing.abort();
  }

  #wake(entries: IndexEntry[] | undefined): void {
    this.#running ??= this.#catchUp(entries).finally(() => {
      this.#running = undefined;
      if (this.#backlog.size > 0 && !this.#closing.signal.aborted) this.#wake(undefined);
    });
  }

  async #catchUp(atHand: IndexEntry[] | undefined): Promise<void> {
    const { monitor, log } = this.#parts;
    const { signal } = this.#closing;
    for (
      let failures = 0, entries = atHand;
      this.#backlog.size > 0 && !signal.aborted;
      entries = undefined
    ) {
      const goal = new Map(this.#backlog);
      try {
        if (entries) await this.#files.write(entries);
        else await this.#makeUp(goal);
        this.#markWritten(goal);
        failures = 0;
      } catch (error) {
        monitor.indexFailed();
        log.warn({ error: messageOf(error) }, 'cannot write the offset index; trying again');
        await backOff(++failures);
      }
    }
  }

  async #makeUp(goal: Map<string, Backlog>): Promise<void> {
    const isOwed = (entry: IndexEntry): boolean => {
      const { from = Infinity, to = 0 } = goal.get(partitionKey(entry)) ?? {};
      return from <= entry.checkpoint && entry.checkpoint <= to;
    };
    const spans = [...goal.values()];
    const mayHold = (least: number, most: number): boolean =>
      spans.some(({ from, to }) => from <= most && least <= to);
    for await (const entries of readEntries(this.#parts, mayHold)) {
      if (entries.some(isOwed) && !(await this.#files.has(entries)))
        await this.#files.write(entries);
    }
  }

  #markWritten(goal: Map<string, Backlog>): void {
    for (const [key, done] of goal) {
      const now = this.#backlog.get(key);
      if (!now || now.from < done.from) continue;
      if (now.to <= done.to) this.#backlog.delete(key);
      else this.#backlog.set(key, { from: Math.max(now.from, done.to + 1), to: now.to });
    }
  }
}

function entryOf({ topic, partition, fromOffset: from, to, outcomes }: LedgerRow): IndexEntry {
  const records = to.offset - from - outcomes.absent - outcomes.lost;
  return {
    topic,
    partition,
    epoch: to.epoch,
    from,
    to: to.offset,
    records,
    checkpoint: to.checkpoint,
  };
}
