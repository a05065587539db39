/** Reads back which ranges each checkpoint had. */
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import { selectFromFiles } from '../../../iceberg/parquet/reader.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { decodeLiteral } from '../../../iceberg/spec/literal.ts';
import { currentSchema, headOf } from '../../../iceberg/spec/metadata.ts';
import type { Storage } from '../../../iceberg/storage/storage.ts';
import { liveFiles } from '../../../iceberg/table/scan.ts';
import type { OffsetRange } from '../../model/ledger/offset-ranges.ts';
import type { LedgerState } from '../../model/ledger/state.ts';
import type { Engine } from '../engine/engine.ts';

/** The ledger, as those who only read it need it. */
export interface KeyStore {
  ledger: { state: LedgerState; table: Table; storage: Storage; load(): Promise<Table> };
  engine: Engine;
}

export interface IndexEntry extends OffsetRange {
  checkpoint: number;
  records: number;
}

/** The least and the greatest id that a file of the ledger may hold. */
export function checkpointBounds(
  { metadata }: Table,
  { lowerBounds, upperBounds }: DataFile,
): [number, number] {
  const id = currentSchema(metadata).fields.find(({ name }) => name === 'checkpoint_id')?.id ?? 0;
  const [least, most] = [lowerBounds.get(id), upperBounds.get(id)].map(
    (bound) => bound && Number(decodeLiteral('long', bound)),
  );
  return [least ?? 0, most ?? Infinity];
}

/** Each checkpoint's entries, from the ledger's files that may hold ids between the bounds given. */
export async function* readEntries(
  { ledger, engine }: KeyStore,
  mayHold: (least: number, most: number) => boolean,
): AsyncGenerator<IndexEntry[]> {
  // Maintenance may have deleted the files of the ledger as it was last seen.
  const table = await ledger.load();
  const [head, schema] = [headOf(table.metadata), currentSchema(table.metadata)];
  const files = (head ? await liveFiles(table, head) : []).filter((file) =>
    mayHold(...checkpointBounds(table, file)),
  );
  const directory = await mkdtemp(join(engine.directory, 'index-'));
  try {
    const { sql } = await selectFromFiles({ table, schema, files, directory, isConfined: true });
    const result = await engine.use((connection) =>
      connection.run(
        `SELECT list({topic: topic, "partition": "partition", epoch: epoch, "checkpoint": checkpoint_id::DOUBLE, "from": from_offset::DOUBLE,
           "to": to_offset::DOUBLE, records: (to_offset - from_offset - absent - lost)::DOUBLE})
         FROM (${sql}) WHERE to_offset > from_offset GROUP BY checkpoint_id, writer ORDER BY checkpoint_id`,
      ),
    );
    for await (const rows of result.yieldRowsJs())
      for (const [entries] of rows) yield entries as unknown as IndexEntry[];
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
