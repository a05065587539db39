/**
 * DuckDB's dictionaries have one entry for -0.0 and 0.0, and cannot be turned off for one column
 * alone. So a write that uses them watches for -0.0, and gives up when it meets one.
 */
import { messageOf } from '../errors.ts';
import { isPrimitive, type Field, type Type } from '../spec/types.ts';
import { hasFloats, structField } from './columns.ts';
import { anyItem, quoteIdentifier, quoteString } from './sql.ts';

const ALARM = 'a dictionary cannot hold -0.0';

/** Selects a column, and raises an error at a -0.0 anywhere in it. */
export function watchedColumn({ name, type }: Field): string {
  const column = quoteIdentifier(name);
  const found = findIn(column, type).join(' OR ');
  if (found === '') return column;
  return `CASE WHEN ${found} THEN error(${quoteString(ALARM)}) ELSE ${column} END AS ${column}`;
}

export function metNegativeZero(error: unknown): boolean {
  return messageOf(error).includes(ALARM);
}

/** Conditions, of which one holds if the value has a -0.0. */
function findIn(value: string, type: Type): string[] {
  if (!hasFloats(type)) return [];
  if (isPrimitive(type)) return [`(${value} = 0 AND signbit(${value}))`];
  switch (type.type) {
    case 'struct':
      return type.fields.flatMap((field) => findIn(structField(value, field.name), field.type));
    case 'list':
      return findAmong(value, type.element);
    case 'map':
      return [
        ...findAmong(`map_keys(${value})`, type.key),
        ...findAmong(`map_values(${value})`, type.value),
      ];
  }
}

function findAmong(list: string, type: Type): string[] {
  const found = findIn('item', type).join(' OR ');
  return found === '' ? [] : [anyItem(list, 'item', found)];
}
