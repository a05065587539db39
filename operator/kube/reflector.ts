/** Follows one selection of objects. Watches are distrusted: they end, expire and go silent. */
import type { Logger } from 'pino';
import { messageOf } from '../../iceberg/errors.ts';
import type { KubeApi, Selection } from './api.ts';
import { backoffMs, jittered, pause } from './backoff.ts';
import type { KubeObject, ResourceType } from './objects.ts';
import { hasStatus } from './transport.ts';

const LONGEST_BACKOFF_MS = 10_000;

export interface WatchTimes {
  /** The server is asked to end each watch after this long; one that outlasts it has stalled. */
  watchMs: number;
  graceMs: number;
  /** How often to list afresh, in case an event was ever missed. */
  relistMs: number;
}

export const WATCH_TIMES: WatchTimes = { watchMs: 60_000, graceMs: 10_000, relistMs: 30 * 60_000 };

export interface Mirror<T> {
  /** Takes the objects of a list, page by page, and is then told that it was whole. */
  beginList(): { add: (objects: T[]) => void; end: () => void };
  put(object: T): void;
  remove(object: T): void;
}

export interface Reflection<T extends KubeObject> {
  api: KubeApi;
  type: ResourceType<T>;
  selection: Selection;
  mirror: Mirror<T>;
  times: WatchTimes;
  log: Logger;
  signal: AbortSignal;
}

/** Runs until the signal, whatever fails. */
export async function reflect<T extends KubeObject>(reflection: Reflection<T>): Promise<void> {
  const { api, type, selection, mirror, times, log, signal } = reflection;
  const isStopped = (): boolean => signal.aborted;
  let failures = 0;
  while (!isStopped()) {
    try {
      const list = mirror.beginList();
      let version = await api.list(type, selection, list.add);
      list.end();
      const relistAt = Date.now() + jittered(times.relistMs);
      while (!isStopped() && Date.now() < relistAt) {
        version = await watchOnce(reflection, version);
        failures = 0;
      }
    } catch (error) {
      if (isStopped()) return;
      const facts = { kind: type.kind, namespace: selection.namespace, error: messageOf(error) };
      log[hasStatus(error, 410) ? 'debug' : 'warn'](facts, 'a watch failed; listing again');
      await pause(backoffMs(++failures, LONGEST_BACKOFF_MS), signal);
    }
  }
}

/** Returns the version that the next watch goes on from. */
async function watchOnce<T extends KubeObject>(
  { api, type, selection, mirror, times, signal }: Reflection<T>,
  resourceVersion: string,
): Promise<string> {
  const seconds = Math.ceil(jittered(times.watchMs) / 1000);
  const watch = new AbortController();
  const end = (): void => watch.abort();
  const watchdog = setTimeout(end, seconds * 1000 + times.graceMs);
  signal.addEventListener('abort', end);
  const started = Date.now();
  let version = resourceVersion;
  try {
    const events = api.watch(type, selection, { resourceVersion, seconds, signal: watch.signal });
    for await (const { type: change, object } of events) {
      version = object.metadata.resourceVersion ?? version;
      if (change === 'DELETED') mirror.remove(object);
      else if (change !== 'BOOKMARK') mirror.put(object);
    }
  } finally {
    clearTimeout(watchdog);
    signal.removeEventListener('abort', end);
  }
  // A proxy that ends every watch at once must not cause a storm of requests.
  if (Date.now() - started < 1000) await pause(1000, signal);
  return version;
}
