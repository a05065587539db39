/** What it costs to compact a table of upserts on random keys, where each delete may reach every file. */
import { cp, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { loadResources } from '../../crds/load.ts';
import { tableDefinition, tableIdentifier } from '../../crds/table-definition.ts';
import { connectCatalog } from '../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../iceberg/catalog/ensure.ts';
import { writeEqualityDeletes } from '../../iceberg/parquet/delete-writer.ts';
import { writeDataFiles } from '../../iceberg/parquet/writer.ts';
import { headOf } from '../../iceberg/spec/metadata.ts';
import { appendFiles } from '../../iceberg/table/actions.ts';
import { Engine } from '../../runtime/transform/engine/engine.ts';
import { WORKING_SETTINGS } from '../../runtime/transform/engine/allowance.ts';
import { scratchFolder } from '../lab/support/process.ts';
import { builtCli } from '../support/built-cli.ts';
import { catalog as catalogOf, table as tableOf, toYaml } from '../support/specs.ts';
import { measure } from './measure.ts';

const ROWS_PER_COMMIT = 250_000;
/** Each commit also replaces this many rows of the one before. */
const OVERLAP = 50_000;

export async function benchCompaction(rows: number) {
  const { run, remove } = await prepareCompaction(rows);
  return run(builtCli()).finally(remove);
}

/** Makes the table once. Each `run` compacts it from that same state. */
export async function prepareCompaction(rows: number) {
  const folder = await scratchFolder('compaction');
  const [warehouse, original] = ['warehouse', 'original'].map((name) => join(folder.path, name));
  const [place, file] = [{ type: 'hadoop', warehouse } as const, join(folder.path, 'spec.yaml')];
  const declared = tableOf(
    't',
    { id: 'string!', n: 'long', body: 'string' },
    { primaryKey: ['id'] },
  );
  await writeFile(file, toYaml([catalogOf(place), declared]));
  const [resource] = (await loadResources([file])).tables;
  const [catalog, engine] = await Promise.all([
    connectCatalog(place),
    Engine.open(WORKING_SETTINGS),
  ]);
  let table = await ensureTable(catalog, tableIdentifier(resource), tableDefinition(resource));
  let keys = 0;
  for (let commit = 0; commit < rows / ROWS_PER_COMMIT; commit++) {
    const first = commit * (ROWS_PER_COMMIT - OVERLAP);
    keys = first + ROWS_PER_COMMIT;
    const query = `SELECT md5(n::VARCHAR) AS id, n, repeat(hash(n)::VARCHAR, 8) AS body FROM range(${first}, ${keys}) AS numbers(n)`;
    const files = await engine.use(async (connection) => {
      const request = { connection, table, query, scratchDirectory: engine.directory };
      return [
        ...(await writeDataFiles(request)),
        ...(await writeEqualityDeletes(request, ['id'], 0)),
      ];
    });
    ({ table } = await appendFiles(catalog, table, { files }));
  }
  await engine.close();
  await rename(warehouse, original);

  async function run(cli: string) {
    await rm(warehouse, { recursive: true, force: true });
    await cp(original, warehouse, { recursive: true });
    const cost = await measure([cli, 'maintain', '-f', file]);
    const { metadata } = await (await connectCatalog(place)).loadTable(table.identifier);
    const { summary } = headOf(metadata);
    if (Number(summary['total-records']) !== keys || summary['total-delete-files'] !== '0')
      throw new Error(`${keys} keys were compacted to ${JSON.stringify(summary)}`);
    return cost;
  }
  return { run, remove: folder.remove };
}
