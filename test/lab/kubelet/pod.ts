/** A Pod as the API server returns it, and the values that its volumes and variables refer to. */
import type {
  V1Container,
  V1ObjectMeta,
  V1Pod,
  V1PodSpec,
  V1ResourceFieldSelector,
} from '@kubernetes/client-node';
import { type ApiClient, ApiError } from '../kubernetes/access.ts';

export type Api = Pick<ApiClient, 'request'>;

export interface Pod extends V1Pod {
  metadata: V1ObjectMeta & { name: string; namespace: string; uid: string };
  spec: V1PodSpec & { containers: [V1Container, ...V1Container[]] };
}

export const NODE_RESOURCES = { cpu: '2', memory: '8Gi', 'ephemeral-storage': '64Gi', pods: '110' };

export const namespacePath = (pod: Pod) => `/api/v1/namespaces/${pod.metadata.namespace}`;
export const podPath = (pod: Pod) => `${namespacePath(pod)}/pods/${pod.metadata.name}`;

export type Source = 'configmap' | 'secret';

/** The entries of a ConfigMap or Secret. An optional one that is missing has none. */
export async function entriesOf(
  api: Api,
  pod: Pod,
  source: Source,
  { name, optional }: { name?: string; optional?: boolean },
): Promise<Map<string, Buffer>> {
  type Data = Record<string, string>;
  const decode = (data: Data = {}, encoding: BufferEncoding) =>
    Object.entries(data).map(([key, text]) => [key, Buffer.from(text, encoding)] as const);
  try {
    const path = `${namespacePath(pod)}/${source}s/${name}`;
    const { data, binaryData } = await api.request<{ data?: Data; binaryData?: Data }>('GET', path);
    const encoding = source === 'secret' ? 'base64' : 'utf8';
    return new Map([...decode(data, encoding), ...decode(binaryData, 'base64')]);
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 404)) throw error;
    if (optional) return new Map();
    throw new Error(`${source} "${name}" not found`, { cause: error });
  }
}

export function fieldOf(pod: Pod, fieldPath: string): string {
  const keyed = /^metadata\.(labels|annotations)(?:\['(.+)'\])?$/.exec(fieldPath);
  if (keyed) {
    const entries = new Map(Object.entries(pod.metadata[keyed[1] as 'labels'] ?? {}));
    if (keyed[2]) return entries.get(keyed[2]) ?? '';
    return [...entries].map(([key, value]) => `${key}=${JSON.stringify(value)}`).join('\n');
  }
  // The API server admits only paths of two parts.
  const [part, field] = fieldPath.replace(/IPs$/, 'IP').split('.');
  return String(Reflect.get(Reflect.get(pod, part ?? ''), field ?? ''));
}

/** A container without a limit has the node's. */
export function resourceOf(pod: Pod, { resource, divisor }: V1ResourceFieldSelector): string {
  const [kind, name] = resource.split('.') as ['limits' | 'requests', keyof typeof NODE_RESOURCES];
  const unset = kind === 'limits' ? NODE_RESOURCES[name] : '0';
  const amount = pod.spec.containers[0].resources?.[kind]?.[name] ?? unset;
  return String(Math.ceil(thousandths(amount) / (thousandths(divisor ?? '1') || 1000)));
}

function thousandths(quantity: string): number {
  const [, number, prefix, binary] = /^(.*?)([mkKMGTPE]?)(i?)$/.exec(quantity) ?? [];
  if (prefix === 'm') return Number(number);
  const power = prefix ? 'KMGTPE'.indexOf(prefix.toUpperCase()) + 1 : 0;
  return Number(number) * (binary ? 1024 : 1000) ** power * 1000;
}
