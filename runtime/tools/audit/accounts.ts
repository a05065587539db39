/** Checks that a ledger's rows cover each partition exactly once. */
import type { Finding } from '../../model/findings.ts';
import { DIVERGED } from '../../model/ledger/losses.ts';
import type { OffsetRange } from '../../model/ledger/offset-ranges.ts';
import { addOutcomes, noOutcomes, type Outcomes, OUTCOMES } from '../../model/ledger/rows.ts';
import type { LedgerState } from '../../model/ledger/state.ts';
import { partitionKey, type TopicPartition } from '../../model/source.ts';

export interface AuditedRow extends TopicPartition, Outcomes {
  epoch: number;
  opensEpoch: boolean;
  replacedOffset: number | null;
  /** Whether the log opened its epoch, by diverging, and not a replay. */
  hasDiverged: boolean;
  from: number;
  to: number;
}

/** One partition's offsets from `from` up to, but not including, `to`. A replay starts a new epoch. */
export interface Account extends TopicPartition {
  epoch: number;
  from: number;
  to: number;
  checkpoints: number;
  outcomes: Outcomes;
}

export class Accounts {
  readonly accounts: Account[] = [];
  readonly faults: Finding[] = [];
  readonly notes: Finding[] = [];
  readonly #lossAllowed: boolean;

  constructor(lossAllowed: boolean) {
    this.#lossAllowed = lossAllowed;
  }

  /** Rows must come in order of partition, epoch, `from` and `to`. */
  add(row: AuditedRow): void {
    const last = this.accounts.at(-1);
    const previous = last && partitionKey(last) === partitionKey(row) ? last : undefined;
    const account = previous?.epoch === row.epoch ? previous : this.#open(row, previous);
    this.#checkJoin(row, account.to, row.from, row.to);

    const counted = OUTCOMES.reduce((sum, outcome) => sum + row[outcome], 0);
    if (counted !== row.to - row.from || OUTCOMES.some((outcome) => row[outcome] < 0)) {
      this.faults.push(rangeFinding('unaccounted', row, `have ${counted} outcomes`));
    }
    if (row.lost > 0)
      this.#addLoss(rangeFinding('lost', row, 'were deleted before they were read'));
    account.to = Math.max(account.to, row.to);
    account.checkpoints++;
    addOutcomes(account.outcomes, row);
  }

  /** Holds each partition's last row to the position that the pipeline will go on from. */
  close(state: LedgerState): void {
    const latest = new Map(this.accounts.map((account) => [partitionKey(account), account]));
    const partitions = new Map([
      ...latest,
      ...state.partitions().map((p) => [partitionKey(p), p] as const),
    ]);
    for (const [key, partition] of partitions) {
      const [account, position] = [latest.get(key), state.position(partition)];
      if (account && account.epoch === position?.epoch && account.to <= position.offset) {
        this.#checkJoin(account, account.to, position.offset);
      } else {
        const message = `the rows end at ${String(account?.to ?? 'no offset')}, but the position is ${String(position?.offset ?? 'missing')}`;
        this.faults.push(finding('position', partition, message));
      }
    }
  }

  #addLoss(loss: Finding): void {
    (this.#lossAllowed ? this.notes : this.faults).push(loss);
  }

  #open(row: AuditedRow, previous: Account | undefined): Account {
    const { topic, partition, epoch, from, replacedOffset } = row;
    if (!row.opensEpoch) {
      this.faults.push(finding('gap', row, `the rows before offset ${from} are missing`));
    } else if (replacedOffset !== null) {
      this.#checkJoin(previous ?? { ...row, epoch: epoch - 1 }, previous?.to ?? 0, replacedOffset);
      const cut = { topic, partition, epoch: epoch - 1, from, to: replacedOffset };
      const move = `a replay moved from offset ${replacedOffset} to ${from}`;
      if (row.hasDiverged) this.#addLoss(rangeFinding('diverged', cut, DIVERGED));
      else this.notes.push(finding('replay', row, move));
    }
    const account = {
      topic,
      partition,
      epoch,
      from,
      to: from,
      checkpoints: 0,
      outcomes: noOutcomes(),
    };
    this.accounts.push(account);
    return account;
  }

  #checkJoin(
    where: TopicPartition & { epoch: number },
    reached: number,
    from: number,
    to = reached,
  ): void {
    if (from > reached) {
      this.faults.push(
        rangeFinding('gap', { ...where, from: reached, to: from }, 'are in no checkpoint'),
      );
    } else if (from < reached) {
      const twice = { ...where, from, to: Math.min(reached, to) };
      this.faults.push(rangeFinding('overlap', twice, 'are in two checkpoints'));
    }
  }
}

export function finding(
  kind: Finding['kind'],
  { topic, partition }: TopicPartition,
  message: string,
): Finding {
  return { kind, topic, partition, message };
}

/** Its message begins with the offsets. */
export function rangeFinding(kind: Finding['kind'], range: OffsetRange, what: string): Finding {
  const { topic, partition, epoch, from, to } = range;
  return {
    ...finding(kind, range, `${span(from, to)} ${what}`),
    offsets: [{ topic, partition, epoch, from, to }],
  };
}

function span(from: number, to: number): string {
  return `offsets ${from}-${to - 1}`;
}
