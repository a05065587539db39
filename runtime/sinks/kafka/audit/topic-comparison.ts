/** Says what it means that a topic holds more or fewer messages between two marks than the ledger has. */
import type { Retention } from '../../../kafka/retention.ts';
import type { OffsetRange } from '../../../model/ledger/offset-ranges.ts';
import {
  type Cause,
  type Discrepancies,
  fault,
  note,
  unchecked,
} from '../../audit/discrepancies.ts';
import type { Interval, Mark } from './intervals.ts';
import { type Provenance, UNRECORDED } from '../../audit/provenance.ts';
import type { Horizons } from './topic-scan.ts';

/** Between the clocks of pods, and for a transaction's messages to reach the log. */
const SLACK_MS = 120_000;
const REPEATED = fault('duplicate', 'are in it twice');

interface Circumstances {
  provenance: Provenance;
  horizons: Horizons;
  /** Undefined if the audit may not read the topic's settings. */
  retention: Retention | undefined;
  isReplayed: (range: OffsetRange) => boolean;
}

export class TopicComparison {
  readonly #discrepancies: Discrepancies;
  readonly #circumstances: Circumstances;
  /** Messages that were sent ahead, and of which the next records are a second copy. */
  #repeats = 0;

  constructor(discrepancies: Discrepancies, circumstances: Circumstances) {
    this.#discrepancies = discrepancies;
    this.#circumstances = circumstances;
  }

  add(interval: Interval, held: number): void {
    const { after, upTo, count, offsets } = interval;
    const { provenance } = this.#circumstances;
    if (!after) this.finishPartition();
    this.#nameRepeats(offsets.ranges);
    if (!upTo || provenance.causeFor(upTo)) {
      if (count > 0) this.#discrepancies.add(this.#whereaboutsOf(interval), count, offsets.ranges);
    } else if (held < count) this.#addShortfall(interval, upTo, held);
    else if (held > count && after && !interval.isOpen)
      this.#addSurplus(interval, after, upTo, held);
  }

  finishPartition(): void {
    if (this.#repeats > 0) this.#discrepancies.add(REPEATED, this.#repeats, []);
    this.#repeats = 0;
  }

  /** For records that are not known to have gone to the topic that is there. */
  #whereaboutsOf(interval: Interval): Cause {
    const { provenance } = this.#circumstances;
    const {
      upTo,
      offsets: {
        ranges: [first],
      },
    } = interval;
    const cause =
      upTo && isOneTopic(interval, upTo)
        ? provenance.causeFor(upTo)
        : first && provenance.causeOf(first);
    return cause ?? UNRECORDED;
  }

  #addShortfall(interval: Interval, upTo: Mark, held: number): void {
    const { count, offsets } = interval;
    const cause = this.#excuseOf(interval, upTo, held) ?? this.#lossOf(interval, upTo);
    const isMended =
      cause.list === 'faults' && offsets.ranges.every(this.#circumstances.isReplayed);
    const mended = note('missing', `${cause.what}; a replay has sent them again`);
    this.#discrepancies.add(isMended ? mended : cause, count - held, offsets.ranges);
  }

  #excuseOf(interval: Interval, upTo: Mark, held: number): Cause | undefined {
    const { horizons, retention } = this.#circumstances;
    // Without marks, neither the topic nor the producer ids of that time are known.
    if (!isOneTopic(interval, upTo)) return UNRECORDED;
    if (isRerouted(interval, upTo, held))
      return note('foreign', 'were routed elsewhere when they were first read, before a restart');
    if (upTo.time >= horizons.hiddenFrom - SLACK_MS)
      return unchecked('may lie behind an open transaction, which holds consumers up');
    if (!retention)
      return unchecked(
        'are not in it, perhaps by retention or compaction; grant DescribeConfigs on the topic to tell',
      );
    return retention.compacts ? unchecked('may have been compacted away') : undefined;
  }

  #lossOf({ after }: Interval, upTo: Mark): Cause {
    const { horizons, retention } = this.#circumstances;
    const earliest = (isOneTransaction(after, upTo) ? upTo.time : (after?.time ?? 0)) - SLACK_MS;
    if (earliest > horizons.deletedUpTo) return fault('missing', 'are not in it');
    return retention?.limitsSize || earliest < Date.now() - (retention?.ms ?? 0)
      ? unchecked("are past the topic's retention")
      : fault('missing', 'were deleted from it before their retention was up');
  }

  #addSurplus(interval: Interval, after: Mark, upTo: Mark, held: number): void {
    const { count, offsets } = interval;
    if (this.#circumstances.provenance.causeFor(after)) return;
    const isReplay = after.epoch !== upTo.epoch || after.replay !== upTo.replay;
    if (isReplay || isRerouted(interval, upTo, held)) {
      const why = 'were sent ahead of a checkpoint that did not come to have them';
      this.#discrepancies.add(note('foreign', why), held - count, []);
    } else if (count === 0) this.#repeats += held;
    else this.#discrepancies.add(REPEATED, held - count, offsets.ranges);
  }

  #nameRepeats(ranges: OffsetRange[]): void {
    for (const range of ranges) {
      const count = Math.min(this.#repeats, range.to - range.from);
      if (count === 0) return;
      this.#discrepancies.add(REPEATED, count, [{ ...range, to: range.from + count }]);
      this.#repeats -= count;
    }
  }
}

/** Whether all of the interval's records are known to have gone where its last one did. */
function isOneTopic({ after, lacksMarks }: Interval, upTo: Mark): boolean {
  if (!after) return !lacksMarks && upTo.sent > 0;
  return after.address === upTo.address && after.id === upTo.id;
}

function isOneTransaction(after: Mark | undefined, upTo: Mark): boolean {
  return after?.producer === upTo.producer && after.producerEpoch === upTo.producerEpoch;
}

/** A record keeps its first delivery, though an edited spec may have routed it otherwise since. */
function isRerouted({ after }: Interval, upTo: Mark, held: number): boolean {
  return held > 0 && !isOneTransaction(after, upTo) && held === upTo.sent - (after?.sent ?? 0);
}
