/** What a Kafka sink is given of a row. */
import { internalSql, type SinkTraits } from '../../model/rows.ts';
import { jsonObject, type Member } from './json.ts';

/** The most that Kafka's encoding adds to a message that is alone in its batch. */
const MESSAGE_OVERHEAD = 100;
/** The header that names a change's operation. */
export const OP_HEADER = 'frazil.op';
const OP_HEADER_BYTES = 20;

/** The key, the headers and an original value come from the record. */
export function messageFrom(
  row: Member[],
  { message, operations }: SinkTraits,
): { columns: Member[]; isTooLarge: string } | undefined {
  if (!message) return undefined;
  const json = message.value === 'json' && `encode(${jsonObject(row)})`;
  const added = json && operations.includes('delete') ? OP_HEADER_BYTES : 0;
  const size = json ? `octet_length(${json})` : internalSql('value bytes');
  return {
    columns: json ? [{ name: 'value', type: 'binary', sql: json }] : [],
    isTooLarge: `${internalSql('key bytes')} + ${size} > ${message.maxBytes - MESSAGE_OVERHEAD - added}`,
  };
}
