/** Keeps the objects that a resource owns as they should be, with no write while they are. */
import type { V1DeploymentSpec, V1DeploymentStatus, V1PodStatus } from '@kubernetes/client-node';
import { API_GROUP } from '../../crds/fields.ts';
import { isCollection } from '../../crds/plain-data.ts';
import { Stalled, Waiting } from '../controller/outcome.ts';
import type { Scope } from '../controller/reconciler.ts';
import type { KubeApi } from '../kube/api.ts';
import { Cache } from '../kube/cache.ts';
import type { Json, KubeObject, ObjectMeta, ResourceType } from '../kube/objects.ts';
import { digest, MAINTAINS_LABEL, MANAGED_BY, ownerLabels, PIPELINE_LABEL } from './names.ts';

export interface Deployment extends KubeObject {
  spec: Json<V1DeploymentSpec>;
  status?: Json<V1DeploymentStatus>;
}

export interface Pod extends KubeObject {
  status?: Json<V1PodStatus>;
}

export const PODS: ResourceType<Pod> = { apiVersion: 'v1', kind: 'Pod', plural: 'pods' };

/** A field that is dropped from an object shows only in this digest of what was applied. */
const APPLIED_ANNOTATION = `${API_GROUP}/applied`;

function childCache<T extends KubeObject>(
  type: ResourceType<T>,
  trim?: (object: T) => T,
): Cache<T> {
  return new Cache(type, { labelSelector: `${MANAGED_BY}=frazil`, trim });
}

export class Children {
  readonly deployments = childCache<Deployment>({
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    plural: 'deployments',
  });
  readonly configMaps = childCache({ apiVersion: 'v1', kind: 'ConfigMap', plural: 'configmaps' });
  readonly services = childCache({ apiVersion: 'v1', kind: 'Service', plural: 'services' });
  readonly budgets = childCache({
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    plural: 'poddisruptionbudgets',
  });
  readonly cronJobs = childCache({ apiVersion: 'batch/v1', kind: 'CronJob', plural: 'cronjobs' });
  readonly pods = childCache<Pod>(PODS, ({ metadata, status }) => ({ metadata, status }));
  readonly #api: KubeApi;
  /** For each owner and kind, the object as the last apply left it. */
  readonly #applied = new Map<string | undefined, Map<string, string>>();

  constructor(api: KubeApi) {
    this.#api = api;
  }

  podsOf({ namespace, name }: ObjectMeta): Pod[] {
    return this.pods
      .list(namespace)
      .filter(({ metadata }) => metadata.labels?.[PIPELINE_LABEL] === name);
  }

  maintainersOf({ namespace, uid }: ObjectMeta): Pod[] {
    return this.pods
      .list(namespace)
      .filter(({ metadata }) => metadata.labels?.[MAINTAINS_LABEL] === uid);
  }

  async remove(scope: Scope, cache: Cache<KubeObject>, name: string): Promise<void> {
    const live = scope.read(cache, name);
    if (live && isOwned(scope, live)) await this.#api.delete(cache.type, live.metadata);
  }

  /** Returns the object as it now is. */
  async apply<T extends KubeObject>(scope: Scope, cache: Cache<T>, wanted: T): Promise<T> {
    const annotations = { ...wanted.metadata.annotations, [APPLIED_ANNOTATION]: digest(wanted) };
    const desired = { ...wanted, metadata: { ...wanted.metadata, annotations } };
    const applied = this.#applied.get(scope.metadata.uid) ?? new Map<string, string>();
    this.#applied.set(scope.metadata.uid, applied);
    // The server respells some values, such as 0.5 CPU, so an object is also right if it is as we left it.
    const stateOf = ({ metadata: { uid, generation, resourceVersion } }: KubeObject): string =>
      digest([desired, uid, generation ?? resourceVersion]);

    const live =
      scope.read(cache, desired.metadata.name) ??
      (await this.#api.get(cache.type, desired.metadata));
    if (live) {
      checkOwner(scope, cache.type, live);
      const asLeft =
        applied.get(cache.type.kind) === stateOf(live) && includes(live.metadata, desired.metadata);
      if (asLeft || includes(live, desired)) return live;
    }
    const written = await this.#api.apply(cache.type, desired);
    applied.set(cache.type.kind, stateOf(written));
    cache.observe(written);
    return written;
  }

  forget({ uid }: ObjectMeta): void {
    this.#applied.delete(uid);
  }
}

export function isOwned({ metadata }: Scope, object: KubeObject): boolean {
  return object.metadata.ownerReferences?.some(({ uid }) => uid === metadata.uid) ?? false;
}

/** An object of our name is taken over only if it bears its owner's label, as one restored from a backup does. */
export function checkOwner(scope: Scope, { kind }: ResourceType, object: KubeObject): void {
  const { name, labels, ownerReferences = [], deletionTimestamp } = object.metadata;
  const isLabelled = Object.entries(ownerLabels(scope.metadata)).every(
    ([key, value]) => labels?.[key] === value,
  );
  if (!isLabelled && !isOwned(scope, object)) {
    throw new Stalled(
      'NameConflict',
      `the ${kind} "${name}" is not this resource's; remove it, or rename the resource`,
    );
  }
  if (deletionTimestamp !== undefined || (ownerReferences.length > 0 && !isOwned(scope, object))) {
    throw new Waiting('Replacing', `waiting for the old ${kind} "${name}" to go`);
  }
}

/** Whether everything that is wanted is there; the server and other controllers add much else. */
function includes(live: unknown, wanted: unknown): boolean {
  if (!isCollection(wanted)) return wanted === undefined || live === wanted;
  const entries = Object.entries(wanted);
  if (!isCollection(live)) return entries.length === 0;
  return entries.every(([key, value]) => includes(live[key], value));
}
