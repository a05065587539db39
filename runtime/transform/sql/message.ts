/** What a Kafka sink is given of a record. */
import { ENVELOPE, internalSql } from './metadata.ts';
import { jsonObject, type Member } from './json.ts';
import type { SinkProgram } from './terms.ts';

/** The most that Kafka's encoding adds, to a message that is alone in its batch and to a header. */
const MESSAGE_OVERHEAD = 100;
const HEADER_OVERHEAD = 10;

export function messageFrom(
  row: Member[],
  { value, maxBytes }: NonNullable<SinkProgram['message']>,
): { columns: Member[]; isTooLarge: string } {
  const [key, headers] = [internalSql('key'), internalSql('headers')];
  const bytes = value === 'json' ? `encode(${jsonObject(row)})` : internalSql('value');
  const sizeOf = (blob: string): string => `coalesce(octet_length(${blob}), 0)`;
  const header = `strlen(header.key) + ${sizeOf('header.value')} + ${HEADER_OVERHEAD}`;
  const size = [
    sizeOf(key),
    sizeOf(bytes),
    `coalesce(list_sum(list_transform(${headers}, lambda header: ${header})), 0)`,
  ];
  return {
    columns: [
      { name: 'key', type: ENVELOPE.key, sql: key },
      { name: 'headers', type: ENVELOPE.headers, sql: headers },
      { name: 'value', type: ENVELOPE.value, sql: bytes },
    ],
    isTooLarge: `${size.join(' + ')} > ${maxBytes - MESSAGE_OVERHEAD}`,
  };
}
