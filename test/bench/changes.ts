/** What upserts and many dynamic tables cost. */
import { changes } from '../../examples/generator/changes.ts';
import { builtCli } from '../support/built-cli.ts';
import { measure } from './measure.ts';
import type { Stage } from './stage.ts';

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
