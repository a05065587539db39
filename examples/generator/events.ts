import { randomUUID } from 'node:crypto';

export interface InputEvent {
  uuid: string;
  timestamp: number;
}

/** The lineage example's events, a millisecond apart and ending now. */
export function* events(count: number): Generator<InputEvent> {
  const start = Date.now() - count;
  for (let index = 0; index < count; index++)
    yield { uuid: randomUUID(), timestamp: start + index };
}
