import { isUtf8 } from 'node:buffer';
import { BadRecord } from '../model/bad-record.ts';
import { type JsonObject, objectAt, parseObject, parseTree } from './json/tree.ts';

/**
 * The fields that a tombstone's key gives: it is a JSON object or, for a key of one field, that field's value.
 * @throws BadRecord
 */
export function fieldsOfKey(key: Buffer | undefined, names: string[]): JsonObject {
  if (!key) throw new BadRecord('MissingValue', 'a tombstone has no key');
  if (!isUtf8(key) || key[0] === 0)
    throw new BadRecord('Malformed', "a tombstone's key is neither JSON nor text");
  const text = key.toString();
  if (/^\s*\{/.test(text)) {
    const fields = parseObject(key);
    return (fields.has('schema') && objectAt(fields, 'payload')) || fields;
  }
  const [name, ...others] = names;
  if (name === undefined || others.length > 0)
    throw new BadRecord(
      'Malformed',
      "a tombstone's key must be a JSON object with the key's fields",
    );
  return new Map([[name, /^".*"$/s.test(text) ? parseTree(key) : text]]);
}
