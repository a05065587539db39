import type { CommonStatus } from '../../crds/status.ts';
import type { Cache } from '../kube/cache.ts';
import type { KubeObject, ObjectMeta, ObjectName } from '../kube/objects.ts';
import type { Notice } from './events.ts';
import type { Outcome } from './outcome.ts';

const DELETION_PATIENCE_MS = 15 * 60_000;

/** One of our resources as the API server holds it: its spec is not yet checked. */
export interface Stored<Details extends object = object> extends KubeObject {
  spec?: unknown;
  status?: Partial<CommonStatus> & Partial<Details>;
}

/** A resource's metadata, with its kind. */
export interface Owner extends ObjectMeta {
  kind: string;
}

/** What any pass may do. It reads only within its resource's namespace, so no reference can cross one. */
export interface Scope {
  readonly metadata: Owner;
  /** A later change to the object, or its arrival, brings another pass. */
  read<T extends KubeObject>(cache: Cache<T>, name: string): T | undefined;
  notify(notice: Notice): Promise<void>;
}

export interface Pass<Details extends object> extends Scope {
  readonly object: Stored<Details>;
  /** The status beside its conditions. It starts as it was, and is written however the pass ends. */
  readonly status: Partial<Details>;
}

/** A pass may be repeated at any time. It may end by throwing: see `outcomeOf`. */
export interface Reconciler<Details extends object> {
  readonly cache: Cache<Stored<Details>>;
  /** The name of the IcebergCatalog that a pass would wait on. */
  catalogOf(object: Stored<Details>): string | undefined;
  reconcile(pass: Pass<Details>): Promise<Outcome>;
  /** Adds to the status what follows from how the pass ended, even by throwing. */
  conclude?(pass: Pass<Details>, outcome: Outcome): void;
  /** Undoes what must not outlive the resource, which goes once this returns. */
  finalize(pass: Pass<Details>): Promise<void>;
  /** Lets the reconciler ask for passes on changes that `Scope.read` cannot name. */
  follow?(wake: (name: ObjectName) => void): void;
  /** Drops whatever is held in memory for a resource that is gone. */
  forget?(metadata: ObjectMeta): void;
}

/** Whether a deletion should stop waiting for pods or for Polaris, lest it hold up a whole namespace. */
export function isOverdue({ deletionTimestamp = '' }: ObjectMeta): boolean {
  return Date.now() - Date.parse(deletionTimestamp) > DELETION_PATIENCE_MS;
}
