/** The rows behind every feed. A row's `seq` is its place in the topic. */
import { messages } from '../../../examples/generator/messages.ts';

/** Far more than a row group holds, so that compression gains nothing from the repeats. */
export const POOL = [...messages(250_000)];
export const STATUSES = ['SENT', 'DELIVERED', 'READ'];
export const TENANTS = Array.from({ length: 200 }, (_, index) => `tenant_${index}`);

export const messageAt = (seq: number) => POOL[seq % POOL.length];
export const statusAt = (seq: number) => STATUSES[seq % STATUSES.length];
export const tenantAt = (seq: number) => TENANTS[seq % TENANTS.length];
export const isRepeat = (seq: number) => seq % 10 === 9;

export const COLUMNS = {
  id: 'long!',
  seq: 'long',
  account_id: 'string',
  message_id: 'string',
  message_body: 'string',
  correlation_id: 'string',
  message_status: 'string',
  timestamp: 'timestamptz',
};

export function rowAt(seq: number, keys: number) {
  return { id: seq % keys, seq, ...messageAt(seq), message_status: statusAt(seq) };
}
