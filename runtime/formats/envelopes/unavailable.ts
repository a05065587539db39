/** PostgreSQL leaves a large value that did not change out of an update. */
import { BadRecord } from '../../model/bad-record.ts';
import { type Json, parseObject, stringify } from '../json/tree.ts';

const UNAVAILABLE = Buffer.from('__debezium_unavailable_value');
/** As text, as bytes, as a list of integers and in a list of UUIDs. */
const PLACEHOLDERS = [
  UNAVAILABLE.toString(),
  UNAVAILABLE.toString('base64'),
  UNAVAILABLE.join(),
  'b68a35a7-17ad-35b3-af2a-ae46edb4545a',
];
const ANY_PLACEHOLDER = new RegExp(PLACEHOLDERS.join('|'));

function isPlaceholder(value: Json): boolean {
  const text = stringify(value);
  return PLACEHOLDERS.some((each) => text.includes(`"${each}"`) || text === `[${each}]`);
}

/** @throws BadRecord if the row before has no such value either */
export function restoreUnavailable(after: Buffer, before: Buffer | undefined): Buffer {
  if (!ANY_PLACEHOLDER.test(after.toString('latin1'))) return after;
  const [row, old] = [parseObject(after), before && parseObject(before)];
  for (const [name] of [...row].filter(([, value]) => isPlaceholder(value))) {
    const kept = old?.get(name) ?? null;
    if (kept === null || isPlaceholder(kept)) {
      const remedy = 'set REPLICA IDENTITY FULL on its table';
      throw new BadRecord('MissingValue', `${name}: the source left the value out; ${remedy}`);
    }
    row.set(name, kept);
  }
  return Buffer.from(stringify(row));
}
