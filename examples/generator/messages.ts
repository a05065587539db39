/** Makes chat messages of about 270 bytes, the same ones for the same seed. */

export interface Message {
  account_id: string;
  message_id: string;
  message_body: string;
  correlation_id: string;
  message_status: string;
  timestamp: string;
}

const WORDS = (
  'the a river ice cold morning meeting lunch train ticket window garden letter friend today ' +
  'tomorrow please thanks call send bring start finish safe quiet dangerous thing hello world gun'
).split(' ');
const STATUSES = ['SENT', 'DELIVERED', 'READ'];
const WORDS_PER_BODY = 8;
const START_MS = Date.parse('2025-09-11T09:00:00Z');

export function* messages(count: number, seed = 1): Generator<Message> {
  let state = seed;
  const random = (): number => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return state >>> 0;
  };
  const pick = (choices: string[]): string => choices[random() % choices.length] ?? '';
  const hex = (): string => random().toString(16).padStart(8, '0');
  const uuid = (): string =>
    `${hex()}${hex()}${hex()}${hex()}`.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

  for (let index = 0; index < count; index++) {
    const micros = String(random() % 1000).padStart(3, '0');
    yield {
      account_id: `acct-${1000 + (random() % 9000)}`,
      message_id: uuid(),
      message_body: Array.from({ length: WORDS_PER_BODY }, () => pick(WORDS)).join(' '),
      correlation_id: uuid(),
      message_status: pick(STATUSES),
      timestamp: new Date(START_MS + index).toISOString().replace('Z', `${micros}Z`),
    };
  }
}
