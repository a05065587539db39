/** The names and labels of what the operator makes for a pipeline. */
import { createHash } from 'node:crypto';
import { API_GROUP, API_VERSION } from '../../crds/fields.ts';
import type { Principal } from '../../crds/status.ts';
import type { ObjectMeta } from '../kube/objects.ts';

export const PIPELINE_LABEL = `${API_GROUP}/pipeline`;
/** On pods: changes with anything that they read at their start. */
export const REVISION_ANNOTATION = `${API_GROUP}/revision`;
/** On the Deployment: the generation of the pipeline that it was made from. */
export const GENERATION_ANNOTATION = `${API_GROUP}/pipeline-generation`;
/** On a pipeline, each new value rotates its credentials; on their Secret, the value last acted on. */
export const ROTATE_ANNOTATION = `${API_GROUP}/rotate-credentials`;

const MAX_NAME_LENGTH = 63;

export function digest(value: unknown, length = 16): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, length);
}

/** Of the Deployment, ConfigMap, Service and disruption budget. */
export function childName({ name }: ObjectMeta): string {
  const full = `frazil-pipeline-${name}`;
  return full.length <= MAX_NAME_LENGTH
    ? full
    : `${full.slice(0, MAX_NAME_LENGTH - 9)}-${digest(name, 8)}`;
}

/** The uid keeps apart clusters that share a Polaris, and a pipeline from its namesake of before. */
export function principalFor(pipeline: ObjectMeta, catalog: string): Principal {
  return {
    catalog,
    name: `frazil_${pipeline.namespace}_${pipeline.name}_${digest([pipeline.uid, catalog], 10)}`,
    // The dot cannot be in a pipeline's name, so no two pairs give one name.
    secret: `${childName(pipeline)}.${catalog.length <= 180 ? catalog : digest(catalog)}`,
  };
}

export function selectorLabels({ name }: ObjectMeta): Record<string, string> {
  return { [PIPELINE_LABEL]: name };
}

export function childLabels(pipeline: ObjectMeta): Record<string, string> {
  return {
    'app.kubernetes.io/name': 'frazil',
    'app.kubernetes.io/component': 'pipeline',
    'app.kubernetes.io/managed-by': 'frazil',
    ...selectorLabels(pipeline),
  };
}

export function childMetadata(pipeline: ObjectMeta, name = childName(pipeline)): ObjectMeta {
  const owner = {
    apiVersion: API_VERSION,
    kind: 'StreamingPipeline',
    name: pipeline.name,
    uid: pipeline.uid ?? '',
  };
  return {
    namespace: pipeline.namespace,
    name,
    labels: childLabels(pipeline),
    ownerReferences: [{ ...owner, controller: true }],
  };
}
