/** The SQL that gives `_topic` and its kin from a spool's columns. */
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import type { Origin } from '../../model/ledger/state.ts';
import { internalSql, SLOT } from '../../model/rows.ts';
import type { TopicPartition } from '../../model/source.ts';
import type { MetadataName, Term } from './terms.ts';

export interface CheckpointFacts {
  id: number;
  /** By slot. */
  partitions: TopicPartition[];
  watermark?: string | undefined;
}

export interface Spool extends CheckpointFacts {
  from: string;
  /** By the number that a row has for its source table. */
  origins: Origin[];
}

const ORIGIN = internalSql('origin');

export function termName(term: Term): string {
  return `term ${term.id}`;
}

function lookUp(values: (string | number | undefined)[], type: string, column = SLOT): string {
  const items = values.map((value) => (value === undefined ? 'NULL' : quoteString(String(value))));
  return values.length > 0 ? `([${items.join(', ')}]::${type}[])[${column} + 1]` : `NULL::${type}`;
}

export function metadataSql(
  name: MetadataName,
  { id, partitions, origins = [] }: CheckpointFacts & Partial<Spool>,
): string {
  switch (name) {
    case '_topic':
      return lookUp(
        partitions.map(({ topic }) => topic),
        'VARCHAR',
      );
    case '_partition':
      return lookUp(
        partitions.map(({ partition }) => partition),
        'INTEGER',
      );
    case '_checkpoint_id':
      return `${id}::BIGINT`;
    case '_headers':
      return lastOfEachHeader(internalSql('headers'));
    case '_database':
    case '_schema':
    case '_table':
      return lookUp(
        origins.map((origin) => origin[name.slice(1) as keyof Origin]),
        'VARCHAR',
        ORIGIN,
      );
    default:
      return internalSql(name.slice(1));
  }
}

export function originName({ database, schema, table }: Origin): string {
  return [database, schema, table].filter((part) => part !== undefined).join('.');
}

export function originSql({ origins }: Spool): string {
  return lookUp(origins.map(originName), 'VARCHAR', ORIGIN);
}

function lastOfEachHeader(headers: string): string {
  const names = `list_transform(${headers}, lambda header: header.key)`;
  const isLast = `NOT list_contains(${names}[place + 1:], entry.key)`;
  return `map_from_entries(list_filter(${headers}, lambda entry, place: ${isLast}))`;
}
