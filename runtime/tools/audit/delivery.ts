/** Asks of the targets what a process that took over every partition would ask. */
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { checkBranch, checkUnpublished } from '../../commit/recovery.ts';
import {
  findUnpublished,
  type RecoveryContext,
  type Unpublished,
} from '../../checkpoint/unpublished.ts';
import { findLostKeys, keysFolder } from '../../transform/deduplication/keys.ts';
import { Ledger } from '../../commit/ledger.ts';
import { type Damage, describeLoss, locateDamage, type Loss } from '../../model/ledger/losses.ts';
import { LedgerState } from '../../model/ledger/state.ts';
import { branchKey } from '../../model/ledger/target-record.ts';
import { fileSinkOf } from '../../sinks/parquet/folder.ts';
import { Folders } from '../../config/folders.ts';
import { Targets } from '../../sinks/iceberg/targets.ts';
import { type Finding, finding, type Findings } from './accounts.ts';
import { type Inspection, LEDGER_ROWS } from '../inspection.ts';
import { refusalOf } from '../../sinks/audit/refusals.ts';

export interface Delivery extends Findings {
  /** The checkpoints that some target still lacks. */
  unpublished: Set<number>;
  /** The branches that are no longer as the ledger left them, or may not be read, by `branchKey`. */
  passedOver: Set<string>;
}

export async function checkDelivery(inspection: Inspection, deep: boolean): Promise<Delivery> {
  const folders = new Folders(inspection.catalogs, inspection);
  try {
    return await new DeliveryCheck(inspection, folders).run(deep);
  } finally {
    folders.close();
  }
}

class DeliveryCheck {
  readonly #inspection: Inspection;
  readonly #ledger: Ledger;
  readonly #context: RecoveryContext;
  readonly #damage: Damage[] = [];
  readonly #found: Delivery = {
    ...{ faults: [], notes: [], unchecked: [] },
    ...{ unpublished: new Set(), passedOver: new Set() },
  };

  constructor(inspection: Inspection, folders: Folders) {
    const { catalogs, catalog, ledger, engine, pipeline } = inspection;
    const files = pipeline.spec.sinks.flatMap((sink) => fileSinkOf(pipeline, sink, folders) ?? []);
    this.#inspection = inspection;
    this.#ledger = new Ledger(catalog, ledger, engine);
    const targets = new Targets(catalogs, inspection);
    this.#context = { ledger: this.#ledger, targets, folders, sinks: { files } };
  }

  async run(deep: boolean): Promise<Delivery> {
    const { state, connection, pipeline, engine, ledger } = this.#inspection;
    const found = this.#found;
    await this.#checkBranches(deep);
    await this.#checkLastCheckpoints().catch(this.#refusedAt('the last checkpoints'));
    if (deep && pipeline.spec.transform.deduplicate) {
      await findLostKeys({ ledger: this.#ledger, engine }).then(
        (damage) => this.#damage.push(...damage),
        this.#refusedAt(keysFolder(ledger)),
      );
    }
    const losses = await locateDamage(connection, LEDGER_ROWS, this.#damage);
    found.faults.push(...losses.map((loss) => findingOf(loss)));
    found.notes.push(...state.losses.map((loss) => findingOf(loss, '; a replay accepted this')));
    return found;
  }

  async #checkBranches(deep: boolean): Promise<void> {
    const { state } = this.#inspection;
    const { targets } = this.#context;
    for (const name of deep ? targets.specified(state) : targets.inUse(state, state.partitions())) {
      const damage = await checkBranch(targets, state, name).catch(
        this.#refusedAt(formatIdentifier(name.identifier)),
      );
      if (damage?.length !== 0) this.#found.passedOver.add(branchKey(name));
      this.#damage.push(...(damage ?? []));
    }
  }

  async #checkLastCheckpoints(): Promise<void> {
    const { state } = this.#inspection;
    const { passedOver, unpublished, notes } = this.#found;
    const all = await findUnpublished(this.#context, state, state.partitions(), passedOver);
    for (const { position } of all) unpublished.add(position.checkpoint);
    for (const pending of all) {
      const damage = await checkUnpublished(this.#context, state, pending);
      if (damage.length > 0 && (await this.#isStillLast(pending))) this.#damage.push(...damage);
      else notes.push(...notesOn(pending));
    }
  }

  /** A running pipeline deletes the files of a checkpoint that it has gone on from. */
  async #isStillLast({ partition, position }: Unpublished): Promise<boolean> {
    const now = new LedgerState((await this.#ledger.look()).metadata.properties);
    return now.position(partition)?.checkpoint === position.checkpoint;
  }

  #refusedAt(place: string): (error: unknown) => undefined {
    return (error) => void this.#found.unchecked.push(refusalOf(place, error));
  }
}

function findingOf(loss: Loss, ending = ''): Finding {
  const { kind, place, offsets } = loss;
  const message = describeLoss(loss) + ending;
  return { kind: kind === 'keys-lost' ? 'keys' : 'missing', place, message, offsets };
}

function notesOn({ partition, position, tables, publication }: Unpublished): Finding[] {
  const texts = tables.map(({ target }) => `is not in ${target.toString()}`);
  if (publication?.files.length) texts.push('has files that may still be staged');
  const who = "the partition's owner, or its next one, will publish it";
  return texts.map((text) =>
    finding('unpublished', partition, `checkpoint ${position.checkpoint} ${text}: ${who}`),
  );
}
