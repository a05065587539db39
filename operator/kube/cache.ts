import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { KubeApi, Selection } from './api.ts';
import { type KubeObject, nameKey, type ObjectName, type ResourceType } from './objects.ts';
import { type Mirror, reflect, WATCH_TIMES, type WatchTimes } from './reflector.ts';

const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';

/** Told of each change: `before` is undefined for a new object, and `after` for a deleted one. */
export type Listener<T> = (name: ObjectName, before: T | undefined, after: T | undefined) => void;

export interface CacheOptions<T> extends Omit<Selection, 'namespace'> {
  /** Keeps only what the operator reads of an object. */
  trim?: (object: T) => T;
  times?: WatchTimes;
}

function versionOf({ metadata }: KubeObject): bigint {
  return BigInt(metadata.resourceVersion ?? 0);
}

/** The objects of one kind, as last heard of. */
export class Cache<T extends KubeObject> {
  readonly type: ResourceType<T>;
  readonly #options: CacheOptions<T>;
  readonly #byNamespace = new Map<string, Map<string, T>>();
  readonly #listeners: Listener<T>[] = [];

  constructor(type: ResourceType<T>, options: CacheOptions<T> = {}) {
    this.type = type;
    this.#options = options;
  }

  get({ namespace, name }: ObjectName): T | undefined {
    return this.#byNamespace.get(namespace)?.get(name);
  }

  /** Undefined stands for all namespaces. */
  list(namespace: string | undefined): T[] {
    const spaces = namespace === undefined ? [...this.#byNamespace.keys()] : [namespace];
    return spaces.flatMap((space) => [...(this.#byNamespace.get(space)?.values() ?? [])]);
  }

  onChange(listener: Listener<T>): void {
    this.#listeners.push(listener);
  }

  /** Takes the answer to a write, which the watch has yet to tell of. Deletions come only by watch. */
  observe(object: T): void {
    const known = this.get(object.metadata);
    if (known && versionOf(object) > versionOf(known)) this.#set(object.metadata, object);
  }

  /** Resolves once every namespace has been listed, and keeps following until the signal. */
  async start(
    api: KubeApi,
    namespaces: string[] | undefined,
    { log, signal }: { log: Logger; signal: AbortSignal },
  ): Promise<void> {
    const { type } = this;
    const { labelSelector, metadataOnly, times = WATCH_TIMES } = this.#options;
    const follow = (namespace: string | undefined): Promise<void> =>
      new Promise((listed) => {
        const selection = { namespace, labelSelector, metadataOnly };
        const mirror = this.#mirror(namespace, listed);
        void reflect({ api, type, selection, mirror, times, log, signal }).then(listed);
      });
    await Promise.all((namespaces ?? [undefined]).map(follow));
  }

  #mirror(namespace: string | undefined, listed: () => void): Mirror<T> {
    return {
      put: (object) => {
        const known = this.get(object.metadata);
        if (!known || versionOf(object) > versionOf(known)) this.#set(object.metadata, object);
      },
      remove: ({ metadata }) => this.#set(metadata, undefined),
      beginList: () => {
        const seen = new Set<string>();
        return {
          // A list is believed even where it is older, as after the cluster is restored from a backup.
          add: (objects) => {
            for (const object of objects) {
              seen.add(nameKey(object.metadata));
              const known = this.get(object.metadata);
              if (!known || versionOf(object) !== versionOf(known))
                this.#set(object.metadata, object);
            }
          },
          end: () => {
            const gone = this.list(namespace).filter(
              ({ metadata }) => !seen.has(nameKey(metadata)),
            );
            for (const { metadata } of gone) this.#set(metadata, undefined);
            listed();
          },
        };
      },
    };
  }

  #set({ namespace, name }: ObjectName, object: T | undefined): void {
    const objects = this.#byNamespace.get(namespace) ?? new Map<string, T>();
    const before = objects.get(name);
    const after = object && this.#slim(object);
    // What was derived from a spec is kept by its identity, and outlasts changes to the status.
    if (before && after && 'spec' in before && 'spec' in after)
      if (isDeepStrictEqual(before.spec, after.spec)) after.spec = before.spec;
    if (after) objects.set(name, after);
    else objects.delete(name);
    if (objects.size > 0) this.#byNamespace.set(namespace, objects);
    else this.#byNamespace.delete(namespace);
    for (const listener of this.#listeners) listener({ namespace, name }, before, after);
  }

  /** kubectl's copy of an object is as large as the object, and for a Secret holds its values. */
  #slim(object: T): T {
    const metadata = { ...object.metadata, annotations: { ...object.metadata.annotations } };
    Reflect.deleteProperty(metadata, 'managedFields');
    Reflect.deleteProperty(metadata.annotations, LAST_APPLIED);
    const slim = { ...object, metadata };
    return this.#options.trim?.(slim) ?? slim;
  }
}
