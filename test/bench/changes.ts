/** What upserts, many dynamic tables and compaction cost. */
import { changes } from '../../examples/generator/changes.ts';
import { builtCli } from '../support/built-cli.ts';
import { measure } from './measure.ts';
import type { Filled, Stage } from './stage.ts';

export const DYNAMIC = { rows: 200_000, tables: 200 };
export const UPSERT = { mode: 'upsert', layout: { primaryKey: ['message_id'] } };

export async function mirror(stage: Stage) {
  const { topic } = await stage.fill('changes', changes(DYNAMIC.rows, DYNAMIC.tables));
  const dynamic = { catalogRef: { name: 'lake' }, namespace: 'mirror', table: '${table}' };
  const file = await stage.specify('mirror', topic, {
    source: { format: 'canal-json' },
    sinks: [{ name: 'tables', iceberg: { dynamic, mode: 'upsert' } }],
  });
  const cost = await measure([builtCli(), 'run', '-f', file, '--until-caught-up']);
  const { identifiers } = await (
    await fetch(`${stage.rest.uri}/v1/namespaces/mirror/tables`)
  ).json();
  if (identifiers.length !== DYNAMIC.tables)
    throw new Error(`${identifiers.length} tables were made`);
  return cost;
}

/** Upserts a topic in small checkpoints, and measures the compaction of that table. */
export async function compaction(stage: Stage, topic: Filled) {
  const { name, file, files } = await stage.land(topic, {
    ...UPSERT,
    spec: { checkpoint: { maxSpoolSize: '64Mi' } },
  });
  const cost = await measure([builtCli(), 'maintain', '-f', file, '--table', name]);
  const after = await stage.java.planFiles(`db.${name}`);
  const rows = after.reduce((sum, { recordCount }) => sum + recordCount, 0);
  if (after.length >= files || rows !== topic.rows)
    throw new Error(`${files} files became ${after.length}, with ${rows} rows`);
  return cost;
}
