import type { BadRecord } from '../model/bad-record.ts';
import type { Origin } from '../model/ledger/state.ts';
import { internal, internalSql } from '../model/rows.ts';
import type { RecordBatch } from '../model/source.ts';
import { addNull, columnOf, layOut } from './layout.ts';
import { type OptionalPart, RecordColumns } from './record-columns.ts';
import { SpoolFile } from './spool-file.ts';

export const REASON = internalSql('reason');
export const DETAIL = internalSql('detail');
/** An `Origin`, as JSON. */
export const SOURCE_TABLE = internalSql('source table');

/** Records, each with its fault if it is known to have one. */
export class RecordSpool {
  readonly file: SpoolFile;
  hasFaults = false;
  readonly #records: RecordColumns;
  readonly #reason = layOut(internal('reason'), 'string');
  readonly #detail = layOut(internal('detail'), 'string');
  readonly #origin = layOut(internal('source table'), 'string');

  constructor(directory: string, parts: readonly OptionalPart[]) {
    this.#records = new RecordColumns(parts);
    this.file = new SpoolFile(directory, [
      ...this.#records.layouts,
      this.#reason,
      this.#detail,
      this.#origin,
    ]);
  }

  add(
    batch: RecordBatch,
    slot: number,
    record: number,
    { fault, origin }: { fault?: BadRecord | undefined; origin?: Origin | undefined } = {},
  ): void {
    this.#records.add(batch, slot, record);
    if (fault) {
      this.hasFaults = true;
      columnOf(this.#reason).addLiteral(0, fault.reason);
      columnOf(this.#detail).addLiteral(0, fault.message);
    } else {
      addNull(this.#reason, 0);
      addNull(this.#detail, 0);
    }
    if (origin) columnOf(this.#origin).addLiteral(0, JSON.stringify(origin));
    else addNull(this.#origin, 0);
    this.file.keepRows(1);
  }
}
