import { deadLetterTable, ledgerCatalogName, ledgerTable } from '../../crds/pipeline-tables.ts';
import { formatIdentifier } from '../../iceberg/catalog/catalog.ts';
import { findTable } from '../../iceberg/catalog/ensure.ts';
import { IcebergError } from '../../iceberg/errors.ts';
import { Catalogs } from '../config/catalogs.ts';
import type { Subject } from '../config/options.ts';
import { LEDGER_ROWS } from '../model/ledger/rows.ts';
import { LedgerState } from '../model/ledger/state.ts';
import type { Inspection } from '../sinks/audit/ledger-view.ts';
import { Engine } from '../transform/engine/engine.ts';
import { querySettings } from './limits.ts';
import { selectTable } from './query/scan.ts';

/** It may run in a pipeline's pod. */
const MEMORY_BYTES = 256 * 2 ** 20;

export async function inspect<T>(
  subject: Subject,
  work: (inspection: Inspection) => Promise<T>,
  /** If it returns, the work goes on without the dead letters. */
  onLettersError?: (error: unknown) => void,
): Promise<T> {
  const { resources, pipeline, warehouse } = subject;
  const catalogs = new Catalogs(resources, warehouse);
  subject.signal?.addEventListener('abort', () => void catalogs.close());
  const engine = await Engine.open(querySettings(MEMORY_BYTES));
  try {
    subject.progress?.(() => 'reading the ledger and the dead letters');
    const { directory } = engine;
    const catalog = await catalogs.open(
      pipeline.metadata.namespace,
      ledgerCatalogName(resources, pipeline),
    );
    const { identifier } = ledgerTable(pipeline);
    const ledger = await findTable(catalog, identifier);
    if (!ledger) {
      const message = `there is no ledger ${formatIdentifier(identifier)}: the pipeline has not run here, or its ledger was dropped`;
      throw new IcebergError('NotFound', message);
    }
    const state = new LedgerState(ledger.metadata.properties);
    const deadLetters = await findTable(catalog, deadLetterTable(pipeline).identifier)
      .then(async (letters) => letters && (await selectTable(letters, directory)).sql)
      .catch((error: unknown) => {
        if (!onLettersError) throw error;
        onLettersError(error);
        return undefined;
      });
    return await engine.use(async (connection) => {
      await connection.run(
        `CREATE VIEW ${LEDGER_ROWS} AS ${(await selectTable(ledger, directory)).sql}`,
      );
      const opened = { catalogs, catalog, engine, connection, directory };
      return work({ ...subject, ...opened, ledger, state, deadLetters });
    }, subject.signal);
  } finally {
    await catalogs.close();
    await engine.close();
  }
}
