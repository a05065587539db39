/** Streams a local file's rows in the form that hyparquet-writer takes. */
import { DuckDBListValue, DuckDBStructValue, type DuckDBValue } from '@duckdb/node-api';
import { childrenOf, isPrimitive, type StructType, type Type } from '../spec/types.ts';
import { structField } from './columns.ts';
import { ON_ONE_THREAD } from './copy.ts';
import { quoteIdentifier, scanParquet } from './sql.ts';
import { textAsBytes, toLiteral } from './values.ts';
import type { Workspace } from './workspace.ts';

/** Of the estimated size on the heap. */
const MAX_ROW_GROUP_BYTES = 8 * 2 ** 20;
const BYTES_PER_VALUE = 64;
const NAME_PREFIX = '.';

export async function* rowGroups(
  workspace: Workspace,
  schema: StructType,
  path: string,
): AsyncGenerator<unknown[][]> {
  const columns = schema.fields.map(({ name, type }) => lossless(type, quoteIdentifier(name), 0));
  const query = `SELECT ${columns.join(', ')} FROM ${scanParquet([path])} ${ON_ONE_THREAD}`;
  let group = new RowGroup();
  for await (const chunk of await workspace.connection.stream(query)) {
    workspace.signal.throwIfAborted();
    for (let index = 0; index < chunk.rowCount; index++) {
      group.add(chunk.getRowValues(index));
      if (group.bytes < MAX_ROW_GROUP_BYTES) continue;
      yield group.rows;
      group = new RowGroup();
    }
  }
  if (group.rows.length > 0) yield group.rows;
}

/** Names get a prefix, since DuckDB's client would lose `__proto__`. A map becomes its entries. */
function lossless(type: Type, value: string, depth: number): string {
  if (isPrimitive(type)) return textAsBytes(type, value);
  const item = `item${depth}`;
  if (type.type === 'list') {
    return `list_transform(${value}, lambda ${item}: ${lossless(type.element, item, depth + 1)})`;
  }
  const members = childrenOf(type).map((field) => {
    const member = structField(type.type === 'map' ? item : value, field.name);
    return `${quoteIdentifier(NAME_PREFIX + field.name)}: ${lossless(field.type, member, depth + 1)}`;
  });
  return type.type === 'map'
    ? `list_transform(map_entries(${value}), lambda ${item}: {${members.join(', ')}})`
    : `CASE WHEN ${value} IS NOT NULL THEN {${members.join(', ')}} END`;
}

class RowGroup {
  readonly rows: unknown[][] = [];
  bytes = 0;

  add(row: DuckDBValue[]): void {
    this.rows.push(row.map((value) => this.#convert(value)));
  }

  #convert(value: DuckDBValue): unknown {
    this.bytes += BYTES_PER_VALUE;
    if (value instanceof DuckDBListValue) return value.items.map((item) => this.#convert(item));
    if (value instanceof DuckDBStructValue) {
      return Object.fromEntries(
        Object.entries(value.entries).map(([name, item]) => [
          name.slice(NAME_PREFIX.length),
          this.#convert(item),
        ]),
      );
    }
    const literal = toLiteral(value);
    if (literal instanceof Uint8Array) this.bytes += literal.length;
    return literal;
  }
}
