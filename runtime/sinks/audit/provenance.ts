/** Says, from the ledger's positions, whether a sink's records went to the target that is there now. */
import type { OffsetRange } from '../../model/ledger/offset-ranges.ts';
import { positionOf, type SinkPosition } from '../../model/ledger/sink-position.ts';
import { partitionKey } from '../../model/source.ts';
import { compareTargets, type FoundTarget } from '../identity.ts';
import { type Cause, fault, note, unchecked } from './discrepancies.ts';
import type { Inspection } from './ledger-view.ts';

export const UNRECORDED = unchecked(
  'cannot be shown to be in it: the ledger does not record where they went, as after folding, an ' +
    'upgrade, or a change of target',
);

export class Provenance {
  readonly #inspection: Inspection;
  readonly #sink: string;
  readonly #address: string;
  readonly #found: FoundTarget | undefined;
  readonly #positions = new Map<string, SinkPosition | undefined>();

  constructor(inspection: Inspection, sink: string, address: string, found?: FoundTarget) {
    this.#inspection = inspection;
    this.#sink = sink;
    this.#address = address;
    this.#found = found;
  }

  /** Undefined for records that are known to have gone to the target that is there. */
  causeOf(range: OffsetRange): Cause | undefined {
    const key = partitionKey(range);
    if (!this.#positions.has(key))
      this.#positions.set(
        key,
        positionOf(this.#inspection.state.position(range)?.sinks, this.#sink),
      );
    const known = this.#positions.get(key);
    if (!known || (range.epoch - known.since.epoch || range.from - known.since.offset) < 0)
      return UNRECORDED;
    return this.causeFor(known);
  }

  causeFor(known: Pick<SinkPosition, 'address' | 'id' | 'replay'>): Cause | undefined {
    const found = this.#found;
    const relation = found && compareTargets(known, found);
    if (relation === 'same') return undefined;
    if (known.address !== this.#address)
      return unchecked('went to where the sink wrote before it was edited');
    const what = `went with it when it was dropped${found ? ' and created again' : ''}`;
    return known.replay === this.#inspection.state.lastReplay
      ? fault('missing', what)
      : note('missing', `${what}; a replay has come since`);
  }
}
