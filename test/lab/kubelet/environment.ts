import type { V1ConfigMapKeySelector, V1EnvVarSource } from '@kubernetes/client-node';
import { type Api, entriesOf, fieldOf, type Pod, resourceOf, type Source } from './pod.ts';

export type Environment = Map<string, string>;

/** The variables that the container's `envFrom` and `env` give, on top of `inherited`. */
export async function environmentOf(
  api: Api,
  pod: Pod,
  inherited: Record<string, string>,
): Promise<Environment> {
  const { env = [], envFrom = [] } = pod.spec.containers[0];
  const variables = new Map(Object.entries(inherited));
  for (const { prefix = '', secretRef, configMapRef = {} } of envFrom) {
    const source = secretRef ? 'secret' : 'configmap';
    const entries = await entriesOf(api, pod, source, secretRef ?? configMapRef);
    for (const [key, content] of entries) variables.set(prefix + key, content.toString());
  }
  for (const { name, value = '', valueFrom } of env) {
    const text = valueFrom ? await valueOf(api, pod, valueFrom) : expand(value, variables);
    if (text !== undefined) variables.set(name, text);
  }
  return variables;
}

/** `$(NAME)` stays as it is when there is no such variable, and `$$` is one dollar. */
export function expand(text: string, variables: Environment): string {
  return text.replace(/\$\$|\$\(([^)]*)\)/g, (whole, name?: string) =>
    name === undefined ? '$' : (variables.get(name) ?? whole),
  );
}

async function valueOf(api: Api, pod: Pod, from: V1EnvVarSource): Promise<string | undefined> {
  if (from.fieldRef) return fieldOf(pod, from.fieldRef.fieldPath);
  if (from.resourceFieldRef) return resourceOf(pod, from.resourceFieldRef);
  if (from.secretKeyRef) return entryOf(api, pod, 'secret', from.secretKeyRef);
  if (from.configMapKeyRef) return entryOf(api, pod, 'configmap', from.configMapKeyRef);
  throw new Error('the kubelet stand-in has no variables of this type');
}

async function entryOf(api: Api, pod: Pod, source: Source, selector: V1ConfigMapKeySelector) {
  const { name, key, optional } = selector;
  const content = (await entriesOf(api, pod, source, selector)).get(key);
  if (content || optional) return content?.toString();
  throw new Error(`couldn't find key ${key} in ${source} ${pod.metadata.namespace}/${name}`);
}
