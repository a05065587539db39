/** What upserts and many dynamic tables cost. */
import { builtCli } from '../support/built-cli.ts';
import { measure } from './measure.ts';
import type { Stage } from './stage.ts';

export const DYNAMIC = { rows: 200_000, tables: 200 };
export const UPSERT = { mode: 'upsert', layout: { primaryKey: ['message_id'] } };

export const KEYED_COLUMNS = { id: 'long!', n: 'long', body: 'string' };
export const rowAt = (id: number, n: number) => ({ id, n, body: String(n).padStart(32, '0') });
export const upserts = (name, more = {}) => [
  { name, iceberg: { tableRef: { name }, mode: 'upsert', ...more } },
];
let runs = 0;

/** Lands a topic of Canal's messages in a new namespace. */
export async function mirror(
  stage: Stage,
  { topic },
  { tables = DYNAMIC.tables, cli = builtCli() } = {},
) {
  const namespace = `mirror${++runs}`;
  const dynamic = { catalogRef: { name: 'lake' }, namespace, table: '${table}' };
  const file = await stage.specify(namespace, topic, {
    source: { format: 'canal-json' },
    sinks: [{ name: 'tables', iceberg: { dynamic, mode: 'upsert' } }],
  });
  const cost = await measure([cli, 'run', '-f', file, '--until-caught-up']);
  const { identifiers } = await (
    await fetch(`${stage.rest.uri}/v1/namespaces/${namespace}/tables`)
  ).json();
  if (identifiers.length !== tables) throw new Error(`${identifiers.length} tables were made`);
  return cost;
}
