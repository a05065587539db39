/** The spool's columns, and the SQL that gives `_topic` and its kin from them. */
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { parseType } from '../../../iceberg/spec/type-syntax.ts';
import type { Type } from '../../../iceberg/spec/types.ts';
import type { TopicPartition } from '../../model/source.ts';
import type { MetadataName, Term } from './terms.ts';

/** Every internal name starts with a control character, which no column of a spec may hold. */
export function internal(name: string): string {
  return `\u0001${name}`;
}

export function internalSql(name: string): string {
  return `"${internal(name)}"`;
}

export const CHECKED = internalSql('checked');
/** The last of a Parquet sink's columns, which its files leave out. */
export const PARTITION_TIME = internal('partition time');

export function labelOf({ name }: { name: string }): string {
  return name === PARTITION_TIME ? 'partitionByTime' : `column "${name}"`;
}

/** What is spooled beside a record's fields. `slot` is its partition's place in the checkpoint. */
export const ENVELOPE = {
  slot: 'int',
  offset: 'long',
  timestamp: 'timestamptz',
  key: 'binary',
  headers: parseType('list<struct<key: string, value: binary>>'),
  value: 'binary',
} satisfies Record<string, Type>;

/** What a record does. A retraction is the old row of an update, which may say too little to be used. */
export const OPS = { write: 0, delete: 1, retract: 2, truncate: 3 } as const;
export type Op = keyof typeof OPS;

export interface CheckpointContext {
  id: number;
  partitions: TopicPartition[];
}

export function termName(term: Term): string {
  return `term ${term.id}`;
}

export function metadataSql(name: MetadataName, { id, partitions }: CheckpointContext): string {
  const bySlot = (values: string[], type: string): string =>
    `([${values.join(', ')}]::${type}[])[${internalSql('slot')} + 1]`;
  switch (name) {
    case '_topic':
      return bySlot(
        partitions.map(({ topic }) => quoteString(topic)),
        'VARCHAR',
      );
    case '_partition':
      return bySlot(
        partitions.map(({ partition }) => String(partition)),
        'INTEGER',
      );
    case '_checkpoint_id':
      return `${id}::BIGINT`;
    case '_headers':
      return lastOfEachHeader(internalSql('headers'));
    default:
      return internalSql(name.slice(1));
  }
}

function lastOfEachHeader(headers: string): string {
  const names = `list_transform(${headers}, lambda header: header.key)`;
  const isLast = `NOT list_contains(${names}[place + 1:], entry.key)`;
  return `map_from_entries(list_filter(${headers}, lambda entry, place: ${isLast}))`;
}
