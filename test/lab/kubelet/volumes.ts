import { chmod, chown, mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type {
  V1ConfigMapProjection,
  V1DownwardAPIProjection,
  V1ServiceAccountTokenProjection,
  V1Volume,
  V1VolumeProjection,
} from '@kubernetes/client-node';
import {
  type Api,
  entriesOf,
  fieldOf,
  namespacePath,
  type Pod,
  resourceOf,
  type Source,
} from './pod.ts';

export interface Mount {
  source: string;
  target: string;
  writable: boolean;
}

interface File {
  path: string;
  content: Buffer | string;
  mode?: number;
}

/** Writes the pod's volumes afresh under `folder`, except that an emptyDir keeps what it has. */
export async function layOutVolumes(api: Api, pod: Pod, folder: string): Promise<Mount[]> {
  const { volumes = [], containers } = pod.spec;
  for (const volume of volumes) {
    try {
      await layOut(api, pod, volume, join(folder, volume.name));
    } catch (error) {
      const message = `MountVolume.SetUp failed for volume "${volume.name}" : `;
      throw new Error(message + (error as Error).message, { cause: error });
    }
  }
  return (containers[0].volumeMounts ?? []).map(({ name, mountPath, subPath = '', readOnly }) => ({
    source: join(folder, name, subPath),
    target: mountPath,
    writable: !readOnly && volumes.some((volume) => volume.name === name && volume.emptyDir),
  }));
}

/** Brings the files of ConfigMaps up to date under a running container, each in one step. */
export async function refreshVolumes(api: Api, pod: Pod, folder: string): Promise<void> {
  for (const volume of pod.spec.volumes?.filter(({ emptyDir }) => !emptyDir) ?? []) {
    const sources = asProjected(volume).sources?.filter(({ configMap }) => configMap) ?? [];
    const files = await Promise.all(sources.map((source) => filesOf(api, pod, source)));
    for (const { path, content } of files.flat()) {
      const file = join(folder, volume.name, path);
      if ((await readFile(file)).equals(Buffer.from(content))) continue;
      await writeFile(join(folder, '.next'), content, { mode: 0o644 });
      await rename(join(folder, '.next'), file);
    }
  }
}

async function layOut(api: Api, pod: Pod, volume: V1Volume, folder: string): Promise<void> {
  if (!volume.emptyDir) await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { recursive: true });
  if (volume.emptyDir) return chmod(folder, 0o777);

  const { sources = [], defaultMode = 0o644 } = asProjected(volume);
  const files = await Promise.all(sources.map((source) => filesOf(api, pod, source)));
  const group = pod.spec.securityContext?.fsGroup;
  for (const { path, content, mode = defaultMode } of files.flat()) {
    const file = join(folder, path);
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, content);
    await chmod(file, group === undefined ? mode : mode | 0o440);
    await chown(file, 0, group ?? 0);
  }
}

function asProjected(volume: V1Volume): NonNullable<V1Volume['projected']> {
  const { projected, configMap, secret, downwardAPI } = volume;
  if (projected) return { ...projected, sources: projected.sources ?? [] };
  const single = configMap ?? secret ?? downwardAPI;
  if (!single) throw new Error('the kubelet stand-in has no volumes of this type');
  const source = {
    configMap,
    downwardAPI,
    secret: secret && { ...secret, name: secret.secretName },
  };
  return { sources: [source], defaultMode: single.defaultMode };
}

async function filesOf(api: Api, pod: Pod, projection: V1VolumeProjection): Promise<File[]> {
  const { configMap, secret, downwardAPI, serviceAccountToken } = projection;
  if (configMap) return entryFiles(api, pod, 'configmap', configMap);
  if (secret) return entryFiles(api, pod, 'secret', secret);
  if (downwardAPI) return downwardFiles(pod, downwardAPI);
  if (serviceAccountToken) return [await tokenFile(api, pod, serviceAccountToken)];
  throw new Error('the kubelet stand-in has no projections of this type');
}

async function entryFiles(
  api: Api,
  pod: Pod,
  source: Source,
  projection: V1ConfigMapProjection,
): Promise<File[]> {
  const entries = await entriesOf(api, pod, source, projection);
  if (!projection.items) return [...entries].map(([path, content]) => ({ path, content }));
  return projection.items.flatMap(({ key, path, mode }) => {
    const content = entries.get(key);
    if (content) return [{ path, content, mode }];
    if (projection.optional) return [];
    throw new Error(`references non-existent ${source} key: ${key}`);
  });
}

function downwardFiles(pod: Pod, { items = [] }: V1DownwardAPIProjection): File[] {
  return items.map(({ path, mode, fieldRef, resourceFieldRef }) => ({
    path,
    mode,
    content: resourceFieldRef
      ? resourceOf(pod, resourceFieldRef)
      : fieldOf(pod, fieldRef?.fieldPath ?? ''),
  }));
}

async function tokenFile(
  api: Api,
  pod: Pod,
  { path, audience, expirationSeconds }: V1ServiceAccountTokenProjection,
): Promise<File> {
  const { name, uid } = pod.metadata;
  const boundObjectRef = { apiVersion: 'v1', kind: 'Pod', name, uid };
  const { status } = await api.request<{ status: { token: string } }>(
    'POST',
    `${namespacePath(pod)}/serviceaccounts/${pod.spec.serviceAccountName}/token`,
    { spec: { audiences: audience ? [audience] : [], expirationSeconds, boundObjectRef } },
  );
  return { path, content: status.token };
}
