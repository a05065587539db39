/** Our three kinds, as the API server serves them. */
import { API_VERSION } from '../crds/fields.ts';
import type { Resource } from '../crds/kinds.ts';
import { isCollection } from '../crds/plain-data.ts';
import { formatPath } from '../crds/problems.ts';
import type { CatalogDetails, PipelineDetails, TableDetails } from '../crds/status.ts';
import { validate } from '../crds/validate.ts';
import { Stalled, Waiting } from './controller/outcome.ts';
import type { Scope, Stored } from './controller/reconciler.ts';
import { readyCondition } from './controller/status.ts';
import type { Cache } from './kube/cache.ts';
import type { ResourceType } from './kube/objects.ts';

type OurKind = 'IcebergCatalog' | 'IcebergTable' | 'StreamingPipeline';

function resourceType<Details extends object>(kind: OurKind): ResourceType<Stored<Details>> {
  return { apiVersion: API_VERSION, kind, plural: `${kind.toLowerCase()}s` };
}

export const CATALOGS = resourceType<CatalogDetails>('IcebergCatalog');
export const TABLES = resourceType<TableDetails>('IcebergTable');
export const PIPELINES = resourceType<PipelineDetails>('StreamingPipeline');

/** A pipeline has a pass every few seconds, and its spec seldom changes. */
const parsed = new WeakMap<object, Resource>();

/**
 * Holds a resource to its whole schema, of which the API server can check only a part.
 * @throws Stalled
 */
export function parse<K extends OurKind>(
  kind: K,
  { metadata, spec }: Stored,
): Extract<Resource, { kind: K }> {
  const key = isCollection(spec) ? spec : {};
  const known = parsed.get(key);
  if (known) return known as Extract<Resource, { kind: K }>;
  const { namespace, name } = metadata;
  const written = {
    apiVersion: API_VERSION,
    kind,
    metadata: { namespace, name },
    spec: structuredClone(spec),
  };
  const { resource, findings } = validate(kind, written);
  if (resource) {
    parsed.set(key, resource);
    return resource as Extract<Resource, { kind: K }>;
  }
  const faults = findings.map(({ path, message }) => `${formatPath(path)}: ${message}`);
  throw new Stalled('InvalidSpec', `${kind} "${name}" is invalid: ${faults.join('; ')}`);
}

/** @throws Waiting until the resource exists */
export function required<T extends Stored>(scope: Scope, cache: Cache<T>, name: string): T {
  const found = scope.read(cache, name);
  if (found) return found;
  const { kind } = cache.type;
  throw new Waiting(`${kind.replace('Iceberg', '')}NotFound`, `waiting for the ${kind} "${name}"`);
}

/** Passes on why a resource that is depended on cannot be used yet. */
export function notReady({ kind }: ResourceType, object: Stored): Waiting {
  const ready = readyCondition(object);
  const cause = ready?.status === 'False' ? `: ${ready.message}` : '';
  const message = `waiting for the ${kind} "${object.metadata.name}"${cause}`;
  return new Waiting(`${kind.replace('Iceberg', '')}NotReady`, message);
}
