import { fileURLToPath } from 'node:url';
import { startJsonLines } from './support/json-lines.ts';
import { pythonWith } from './support/python.ts';
import { type TableReader, tableReader } from './table-reader.ts';

export type PyIceberg = TableReader;

/** PyIceberg on a REST catalog's properties, or on `{type: 'hadoop', warehouse}`. */
export async function startPyIceberg(
  catalogProperties: Record<string, string>,
): Promise<PyIceberg> {
  const program = await pythonWith('pyiceberg', ['pyiceberg[pyarrow]==0.12.0']);
  const script = fileURLToPath(new URL('python/reader.py', import.meta.url));
  const args = ['-B', script, JSON.stringify(catalogProperties)];
  return tableReader(await startJsonLines('PyIceberg', { program, args }));
}
