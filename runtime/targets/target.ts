import type { TargetName } from '../../crds/pipeline-tables.ts';
import { type Catalog, formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { commitAppend } from '../../iceberg/table/append.ts';
import { ensureGlobalSpec, globalSpecId } from '../../iceberg/table/global-spec.ts';
import type { Publication } from '../checkpoint/checkpoint-file.ts';
import { CHECKPOINT_ID_SUMMARY } from '../ledger/ledger.ts';
import { WATERMARK } from '../ledger/state.ts';
import { partitionKey } from '../source/source.ts';
import { Receipts } from './receipts.ts';

export interface TargetAddress {
  pipelineId: string;
  catalogName: string;
  branch: string;
}

/** One branch of one table that a pipeline publishes to. */
export class Target {
  readonly #catalog: Catalog;
  readonly #address: TargetAddress;
  /** As last seen. */
  table: Table;

  constructor(catalog: Catalog, table: Table, address: TargetAddress) {
    this.#catalog = catalog;
    this.table = table;
    this.#address = address;
  }

  get name(): TargetName {
    const { identifier, metadata } = this.table;
    const { catalogName: catalog, branch } = this.#address;
    return { catalog, identifier, branch, uuid: metadata['table-uuid'] };
  }

  get receipts(): Receipts {
    return this.#receiptsOf(this.table);
  }

  toString(): string {
    return formatIdentifier(this.table.identifier);
  }

  is({ uuid, branch }: TargetName): boolean {
    return uuid === this.name.uuid && branch === this.name.branch;
  }

  async refresh(): Promise<void> {
    this.table = await this.#catalog.loadTable(this.table.identifier);
  }

  get branch(): string {
    return this.#address.branch;
  }

  /** The spec of delete files that reach every partition, which is added if the table has none. */
  async globalSpecId(): Promise<number> {
    this.table = await ensureGlobalSpec(this.#catalog, this.table);
    return globalSpecId(this.table.metadata) ?? 0;
  }

  /**
   * Commits a checkpoint's files unless they are here already. Any number of processes may try at once.
   * @returns false if the table that the files were written for has been dropped and made anew
   */
  async publish(
    checkpoint: Publication,
    part: Publication['parts'][number],
    signal?: AbortSignal,
  ): Promise<boolean> {
    const marks = checkpoint.ranges.map((range) => ({ ...range, offset: range.to }));
    const { table } = await commitAppend(this.#catalog, this.table, {
      files: part.files,
      removes: part.truncates ? (live) => live : undefined,
      branch: this.#address.branch,
      signal,
      prepare: (current) => {
        const receipts = this.#receiptsOf(current);
        const replaced = current.metadata['table-uuid'] !== part.name.uuid;
        if (replaced || marks.some((mark) => receipts.reaches(mark, mark))) return 'skip';
        // Times in this form sort as text, and the watermark never moves back.
        const watermark = [receipts.watermark, checkpoint.watermark].filter(Boolean).sort().at(-1);
        return {
          summary: this.#summary(checkpoint, watermark),
          setProperties: receipts.edits(marks, {
            checkpoint: checkpoint.id,
            watermark,
            replay: checkpoint.replay,
          }),
        };
      },
    });
    this.table = table;
    return this.is(part.name);
  }

  #receiptsOf({ metadata }: Table): Receipts {
    return new Receipts(metadata.properties, this.#address.pipelineId, this.#address.branch);
  }

  #summary({ id, ranges }: Publication, watermark: string | undefined): Record<string, string> {
    const offsets = ranges.map((range) => [partitionKey(range), [range.from, range.to]]);
    return {
      'frazil.pipeline': this.#address.pipelineId,
      [CHECKPOINT_ID_SUMMARY]: String(id),
      'frazil.offsets': JSON.stringify(Object.fromEntries(offsets)),
      ...(watermark !== undefined && { [WATERMARK]: watermark }),
    };
  }
}
