import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { API_GROUP } from '../../crds/fields.ts';
import { messageOf } from '../../iceberg/errors.ts';
import type { KubeApi } from '../kube/api.ts';
import { nameKey, type ObjectName } from '../kube/objects.ts';
import { hasStatus } from '../kube/transport.ts';
import { Dependencies } from './dependencies.ts';
import type { Events } from './events.ts';
import { type Outcome, outcomeOf } from './outcome.ts';
import { type Next, Queue } from './queue.ts';
import type { Pass, Reconciler, Stored } from './reconciler.ts';
import { readyCondition, writeStatus } from './status.ts';

export const FINALIZER = `${API_GROUP}/finalizer`;
const PASSES_PER_CATALOG = 4;

export interface ControllerServices {
  api: KubeApi;
  events: Events;
  log: Logger;
  /** Told how each pass ended, and how long it took. */
  measure: (kind: string, result: string, ms: number) => void;
}

function nameOf(key: string): ObjectName {
  const [namespace = '', name = ''] = key.split('/');
  return { namespace, name };
}

/** A resource's own status is not a reason to look at it again. */
function matters(before: Stored | undefined, after: Stored | undefined): boolean {
  const intent = (object: Stored | undefined): unknown[] => {
    const { uid, generation, deletionTimestamp, annotations } = object?.metadata ?? {};
    return [uid, generation, deletionTimestamp, annotations];
  };
  return !isDeepStrictEqual(intent(before), intent(after));
}

/** Runs one kind's reconciler, and looks after its finalizer, its status and its Events. */
export class Controller<Details extends object> {
  readonly #reconciler: Reconciler<Details>;
  readonly #services: ControllerServices;
  readonly #queue: Queue;
  readonly #dependencies = new Dependencies((key) => this.#queue.add(key));

  constructor(reconciler: Reconciler<Details>, services: ControllerServices) {
    this.#reconciler = reconciler;
    this.#services = services;
    this.#queue = new Queue({
      work: (key) => this.#work(key),
      laneOf: (key) => {
        const object = reconciler.cache.get(nameOf(key));
        return `${nameOf(key).namespace}/${(object && reconciler.catalogOf(object)) ?? ''}`;
      },
      width: PASSES_PER_CATALOG,
    });
  }

  get kind(): string {
    return this.#reconciler.cache.type.kind;
  }

  get depth(): number {
    return this.#queue.depth;
  }

  /** Every cache must have been listed by now. */
  start(): void {
    const { cache } = this.#reconciler;
    cache.onChange((name, before, after) => {
      if (before && before.metadata.uid !== after?.metadata.uid)
        this.#reconciler.forget?.(before.metadata);
      if (matters(before, after)) this.#wake(name);
    });
    this.#reconciler.follow?.((name) => this.#wake(name));
    for (const { metadata } of cache.list(undefined)) this.#wake(metadata);
  }

  stop(): Promise<void> {
    return this.#queue.stop();
  }

  #wake(name: ObjectName): void {
    this.#queue.add(nameKey(name));
  }

  async #work(key: string): Promise<Next> {
    const { log, measure } = this.#services;
    const object = this.#reconciler.cache.get(nameOf(key));
    this.#dependencies.clear(key);
    if (!object) return 'forget';
    const started = performance.now();
    try {
      const outcome = await this.#visit(object);
      const result = outcome?.state ?? 'finalized';
      measure(this.kind, result, performance.now() - started);
      log.debug({ kind: this.kind, ...nameOf(key), result, reason: outcome?.reason }, 'reconciled');
      if (!outcome) return 'forget';
      return outcome.againMs === undefined ? 'retry' : { afterMs: outcome.againMs };
    } catch (error) {
      measure(this.kind, 'error', performance.now() - started);
      // The resource changed or went under this pass; the next one will see it as it is.
      const level = hasStatus(error, 404, 409) ? 'debug' : 'warn';
      log[level](
        { kind: this.kind, ...nameOf(key), error: messageOf(error) },
        'cannot update the resource',
      );
      return 'retry';
    }
  }

  /** Undefined once the resource needs nothing more. */
  async #visit(object: Stored<Details>): Promise<Outcome | undefined> {
    const { deletionTimestamp, finalizers = [] } = object.metadata;
    const guarded = finalizers.includes(FINALIZER);
    if (deletionTimestamp !== undefined && !guarded) return undefined;
    if (!guarded) await this.#setFinalizers(object, [...finalizers, FINALIZER]);

    const pass = this.#pass(object);
    let outcome: Outcome | undefined;
    try {
      if (deletionTimestamp === undefined) outcome = await this.#reconciler.reconcile(pass);
      else await this.#reconciler.finalize(pass);
    } catch (error) {
      outcome = outcomeOf(error);
    }
    if (outcome) await this.#report(pass, outcome);
    else
      await this.#setFinalizers(
        object,
        finalizers.filter((each) => each !== FINALIZER),
      );
    return outcome;
  }

  #pass(object: Stored<Details>): Pass<Details> {
    const { metadata } = object;
    const status = { ...object.status } as Partial<Details>;
    return {
      object,
      metadata: { ...metadata, kind: this.kind },
      status,
      read: (cache, name) => {
        const place = { namespace: metadata.namespace, name };
        this.#dependencies.add(nameKey(metadata), cache, place);
        return cache.get(place);
      },
      notify: (notice) => this.#services.events.record(this.#reconciler.cache.type, object, notice),
    };
  }

  async #report(pass: Pass<Details>, outcome: Outcome): Promise<void> {
    const { cache } = this.#reconciler;
    const { object, status: details } = pass;
    this.#reconciler.conclude?.(pass, outcome);
    const written = await writeStatus(this.#services.api, cache.type, object, { outcome, details });
    if (!written) return;
    cache.observe(written as Stored<Details>);
    const { state, reason, message, againMs } = outcome;
    if (readyCondition(object)?.reason === reason && state !== 'stalled') return;
    const isTrouble = state === 'stalled' || againMs === undefined;
    await pass.notify({ type: isTrouble ? 'Warning' : 'Normal', reason, message });
  }

  async #setFinalizers({ metadata }: Stored<Details>, finalizers: string[]): Promise<void> {
    const { cache } = this.#reconciler;
    // The version makes it fail, rather than undo another controller's change to the list.
    const patch = { metadata: { finalizers, resourceVersion: metadata.resourceVersion } };
    cache.observe(await this.#services.api.mergePatch(cache.type, metadata, patch));
  }
}
