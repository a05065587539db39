/**
 * `matches_list`, `lookup` and `hmac`. They run in Node, a vector at a time, so that DuckDB never holds
 * a key, and no SQL, plan or error can show one.
 */
import { BLOB, BOOLEAN, type DuckDBConnection, VARCHAR } from '@duckdb/node-api';
import { internal, internalSql } from '../../model/rows.ts';
import { registerTextFunction, type TextFunction } from '../engine/text-function.ts';
import type { ReferenceData, Snapshot } from '../reference-data.ts';
import { unquoted } from './json.ts';

/** More than ever run a pipeline's SQL at once. */
const MAX_CONNECTIONS = 8;
const SHORT_KEY_BYTES = 6;

/** `checkCalls` has made sure that the names are constants. */
const DEFINITIONS: TextFunction<Snapshot>[] = [
  {
    ...{ name: 'matches_list', takes: VARCHAR, names: 1, gives: BOOLEAN, ifNull: false },
    bind: ({ wordLists }, [name = '']) => {
      const list = wordLists.get(name);
      return (bytes, start, end) => list?.isFoundInBytes(bytes, start, end) === true;
    },
  },
  {
    ...{ name: internal('lookup'), takes: VARCHAR, names: 2, gives: VARCHAR },
    bind: ({ lookups }, [name = '', column = '']) => {
      const valueOf = lookups.get(name)?.column(column);
      return (bytes, start, end) => valueOf?.(textOf(bytes, start, end)) ?? null;
    },
  },
  {
    ...{ name: internal('hmac'), takes: BLOB, names: 1, gives: VARCHAR },
    bind: ({ hmacKeys }, [name = '']) => {
      const key = hmacKeys.get(name);
      return (bytes, start, end) => key?.digest(bytes, start, end) ?? null;
    },
  },
];

/** They take a value of any type: bytes as they are, and anything else as a string column would. */
const TEXT = `CASE WHEN typeof(value) = 'JSON' THEN ${unquoted('value::VARCHAR')} ELSE value::VARCHAR END`;
const MACROS = [
  `lookup(value, name, field) AS ${internalSql('lookup')}(
    CASE WHEN typeof(value) = 'BLOB' THEN decode(value::BLOB) ELSE ${TEXT} END, name, field)`,
  `hmac(value, name) AS ${internalSql('hmac')}(
    CASE WHEN typeof(value) = 'BLOB' THEN value::BLOB ELSE encode(${TEXT}) END, name)`,
];

/** For every connection of the database. */
export async function registerFunctions(
  connection: DuckDBConnection,
  data: ReferenceData,
): Promise<void> {
  const stateOf = snapshotsByConnection(data);
  for (const definition of DEFINITIONS)
    registerTextFunction(connection, { ...definition, stateOf });
  await connection.run(MACROS.map((macro) => `CREATE MACRO ${macro}`).join('; '));
}

/**
 * A connection keeps the snapshot that it first used. A checkpoint runs a record's SQL more than once,
 * on one connection, and every run must agree whatever is edited meanwhile.
 */
function snapshotsByConnection(data: ReferenceData): (connectionId: number) => Snapshot {
  const held = new Map<number, Snapshot>();
  return (connectionId) => {
    const snapshot = held.get(connectionId) ?? data.snapshot;
    // A map keeps its order, so the least recently used comes first.
    held.delete(connectionId);
    held.set(connectionId, snapshot);
    for (const id of [...held.keys()].slice(0, -MAX_CONNECTIONS)) held.delete(id);
    return snapshot;
  };
}

/** For a short code, a loop is quicker than a call into native code. */
function textOf(bytes: Buffer, start: number, end: number): string {
  let text = '';
  for (let at = start; at < end; at++) {
    const byte = bytes[at] ?? 0;
    if (byte >= 0x80 || end - start > SHORT_KEY_BYTES) return bytes.toString('utf8', start, end);
    text += String.fromCharCode(byte);
  }
  return text;
}
