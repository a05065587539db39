import type { Cache } from '../kube/cache.ts';
import { type KubeObject, nameKey, type ObjectName } from '../kube/objects.ts';

/** Remembers what each resource's last pass read, so that a change to any of it brings another pass. */
export class Dependencies {
  readonly #wake: (key: string) => void;
  readonly #followed = new Set<object>();
  readonly #readers = new Map<string, Set<string>>();
  readonly #reads = new Map<string, Set<string>>();

  constructor(wake: (key: string) => void) {
    this.#wake = wake;
  }

  /** It counts whether or not the object exists yet. */
  add<T extends KubeObject>(reader: string, cache: Cache<T>, name: ObjectName): void {
    const subjectOf = (each: ObjectName): string => `${cache.type.kind}/${nameKey(each)}`;
    if (!this.#followed.has(cache)) {
      this.#followed.add(cache);
      cache.onChange((changed) =>
        this.#readers.get(subjectOf(changed))?.forEach((key) => this.#wake(key)),
      );
    }
    const subject = subjectOf(name);
    this.#readers.set(subject, (this.#readers.get(subject) ?? new Set<string>()).add(reader));
    this.#reads.set(reader, (this.#reads.get(reader) ?? new Set<string>()).add(subject));
  }

  clear(reader: string): void {
    for (const subject of this.#reads.get(reader) ?? []) {
      const readers = this.#readers.get(subject);
      readers?.delete(reader);
      if (readers?.size === 0) this.#readers.delete(subject);
    }
    this.#reads.delete(reader);
  }
}
