/** The metastore's exclusive lock on a table, which Iceberg's other writers take too. */
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { IcebergError } from '../../errors.ts';
import type { TableName } from '../metastore/metastore.ts';
import { inSession, type Session } from './session.ts';
import { fieldOf, i32, list, struct, text, textOf, TYPE, type Value } from './thrift.ts';

const EXCLUSIVE = 3;
const TABLE_LEVEL = 2;
const ACQUIRED = 1;
const WAIT_MS = 3 * 60_000;
const LONGEST_PAUSE_MS = 250;

export interface LockRequest {
  uris: string[];
  name: TableName;
  user: string;
  /** Throws once waiting is pointless. Locks are granted in turn, so a doomed waiter delays the rest. */
  meanwhile?: () => Promise<unknown>;
}

/** The work is two calls, far within the time after which a lock needs a heartbeat. */
export async function whileLocked(
  session: Session,
  { uris, name, user, meanwhile }: LockRequest,
  work: () => Promise<void>,
): Promise<void> {
  const agent = `Frazil-${randomUUID()}`;
  const component = struct({
    1: i32(EXCLUSIVE),
    2: i32(TABLE_LEVEL),
    3: text(name.database),
    4: text(name.table),
  });
  let id: Value | undefined;
  try {
    let lock = await session.call(
      'lock',
      struct({
        1: list(TYPE.struct, [component]),
        3: text(user),
        4: text(hostname()),
        5: text(agent),
      }),
    );
    id = fieldOf(lock, 1);
    for (
      let pause = 10, waited = 0;
      fieldOf(lock, 2)?.bytes?.readInt32BE() !== ACQUIRED;
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS)
    ) {
      if ((waited += pause) > WAIT_MS)
        throw new IcebergError(
          'Unavailable',
          `another writer holds the metastore's lock on ${name.database}.${name.table}`,
        );
      await sleep(pause);
      await meanwhile?.();
      lock = await session.call('check_lock', struct({ 1: id }));
    }
    await work();
  } finally {
    // One that cannot be released times out at the server.
    await session
      .call('unlock', struct({ 1: id }))
      .catch(() => inSession(uris, (other) => releaseAll(other, name, agent)))
      .catch(() => undefined);
  }
}

/** For when the connection broke, perhaps before the lock's id came. */
async function releaseAll(
  session: Session,
  { database, table }: TableName,
  agent: string,
): Promise<void> {
  const locks =
    fieldOf(await session.call('show_locks', struct({ 1: text(database), 2: text(table) })), 1)
      ?.items ?? [];
  for (const lock of locks.filter((each) => textOf(fieldOf(each, 13)) === agent))
    await session.call('unlock', struct({ 1: fieldOf(lock, 1) }));
}
