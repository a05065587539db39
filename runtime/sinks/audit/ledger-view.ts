/** What a sink's audit is given. */
import type { DuckDBConnection } from '@duckdb/node-api';
import type { Catalog, Table } from '../../../iceberg/catalog/catalog.ts';
import type { Catalogs } from '../../config/catalogs.ts';
import type { Folders } from '../../config/folders.ts';
import type { Subject } from '../../config/options.ts';
import type { LedgerState } from '../../model/ledger/state.ts';
import type { Engine } from '../../transform/engine/engine.ts';
import type { Expected } from './expected.ts';

/** A pipeline's ledger at one moment. Its rows are the connection's view `LEDGER_ROWS`. */
export interface Inspection extends Subject {
  catalogs: Catalogs;
  /** The ledger's. */
  catalog: Catalog;
  engine: Engine;
  connection: DuckDBConnection;
  directory: string;
  ledger: Table;
  state: LedgerState;
  /** A SELECT, if there is a table of them. */
  deadLetters: string | undefined;
}

export interface SinkAudit {
  inspection: Inspection;
  expected: Expected;
  folders: Folders;
  /** The branches that are no longer as the ledger left them, or may not be read, by `branchKey`. */
  passedOver: ReadonlySet<string>;
}

export async function rowsOf<Row>({ connection }: Inspection, sql: string): Promise<Row[]> {
  return (await connection.runAndReadAll(sql)).getRowObjectsJS() as unknown as Row[];
}
