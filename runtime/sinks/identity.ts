/** Tells the topic or table that a sink wrote to from another of the same name. */
import { createHash } from 'node:crypto';
import { PipelineError } from '../model/errors.ts';
import type { LedgerRow } from '../model/ledger/rows.ts';
import {
  positionOf,
  type ProducerMark,
  type SinkPosition,
  type TargetIdentity,
} from '../model/ledger/sink-position.ts';
import type { Stamp } from '../model/ledger/stamp.ts';
import { partitionKey } from '../model/source.ts';
import type { AdoptedPartition, CheckpointBatch } from './sink.ts';

const PARTITIONS_NAMED = 5;

export interface FoundTarget extends TargetIdentity {
  /** Whether other servers have the same rows, in tables with other UUIDs. */
  isShared?: boolean;
  modifiedAt?: number;
}

export function digestOf(...parts: string[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 12);
}

/** `other` is where an edit of the spec has moved the sink. */
export function compareTargets(
  known: Omit<TargetIdentity, 'seenAt'> & { seenAt?: number },
  found: FoundTarget,
): 'same' | 'replaced' | 'other' {
  if (known.id !== undefined && known.id === found.id) return 'same';
  if (known.address !== found.address) return 'other';
  if (known.id === undefined || found.id === undefined) return 'same';
  // Behind a load balancer, each server has a table of its own.
  const wasThere = found.isShared === true || (found.modifiedAt ?? Infinity) < (known.seenAt ?? 0);
  return known.server !== found.server && wasThere ? 'same' : 'replaced';
}

/** Holds a sink to its target, once rows have gone there. */
export class TargetGuard {
  readonly #sink: string;
  readonly #target: string;
  readonly #address: string;
  #found: FoundTarget | undefined;
  #isWritten = false;
  #places: AdoptedPartition[] = [];
  #replay: string | undefined;

  /** @param target such as "the topic orders" */
  constructor(sink: string, target: string, address: string) {
    this.#sink = sink;
    this.#target = target;
    this.#address = address;
  }

  get found(): FoundTarget {
    if (!this.#found) throw new PipelineError('SinkUnavailable', `${this.#target} is not there`);
    return this.#found;
  }

  get isWritten(): boolean {
    return this.#isWritten;
  }

  /** @throws TargetChanged */
  observe(found: FoundTarget | undefined): void {
    if (this.#isWritten && (!found || compareTargets(this.found, found) !== 'same'))
      throw this.#changed(this.#places, found);
    this.#found = found;
  }

  /** @throws TargetChanged unless a replay has come since the old target was written to */
  adopt(places: AdoptedPartition[], { replay }: Stamp): void {
    const found = this.#found;
    const orphans = places.filter(({ sinks }) => {
      const known = positionOf(sinks, this.#sink);
      if (!known || known.replay !== replay) return false;
      return found ? compareTargets(known, found) === 'replaced' : known.address === this.#address;
    });
    if (orphans.length > 0) throw this.#changed(orphans, found);
    this.#places = places;
    this.#replay = replay;
    this.#isWritten ||= places.some(({ sinks }) => this.ownPosition(positionOf(sinks, this.#sink)));
  }

  /** Before rows are sent. */
  markWritten(): void {
    this.#isWritten = true;
  }

  /** The position, if it is about the target as last found. */
  ownPosition(known: SinkPosition | undefined): SinkPosition | undefined {
    return known && this.#found && compareTargets(known, this.#found) === 'same'
      ? known
      : undefined;
  }

  /** Those of a checkpoint's ledger rows that the sink has rows of. */
  takenOf({ ledgerRows }: CheckpointBatch): LedgerRow[] {
    return ledgerRows.filter(({ sinkRows }) =>
      sinkRows.some(([name, count]) => name === this.#sink && count > 0),
    );
  }

  /** Notes in a ledger row that its records went to the target as last found. */
  record({ fromOffset: offset, to }: LedgerRow, mark?: ProducerMark): SinkPosition {
    const { address, id, server, seenAt } = this.found;
    const since = this.ownPosition(positionOf(to.sinks, this.#sink))?.since ?? {
      epoch: to.epoch,
      offset,
    };
    const position = {
      address,
      id,
      server,
      seenAt,
      epoch: to.epoch,
      replay: this.#replay,
      since,
      mark,
    };
    to.sinks = { ...to.sinks, [this.#sink]: position };
    return position;
  }

  #changed(places: AdoptedPartition[], found: FoundTarget | undefined): PipelineError {
    const starts = places.map((place) => {
      const offset = positionOf(place.sinks, this.#sink)?.since.offset ?? place.offset;
      return `${partitionKey(place)} from offset ${offset}`;
    });
    const more = starts.length > PARTITIONS_NAMED ? ' and more' : '';
    return new PipelineError(
      'TargetChanged',
      `${this.#target} was dropped${found ? ' and created again' : ''}, with the rows that the sink ${this.#sink} wrote to it ` +
        `(${starts.slice(0, PARTITIONS_NAMED).join(', ')}${more}; frazil audit --deep lists them). ` +
        'Restore it, or say where to go on from with a new source.replay',
    );
  }
}
