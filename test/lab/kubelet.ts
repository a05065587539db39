import { randomBytes } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Image } from './image.ts';
import { type Address, claimAddress } from './kubelet/address.ts';
import { type Api, NODE_RESOURCES, type Pod, podPath } from './kubelet/pod.ts';
import { PodWorker } from './kubelet/pod-worker.ts';
import { pause } from './kubelet/probes.ts';
import { statusOf } from './kubelet/status.ts';
import { ApiError } from './kubernetes/access.ts';
import type { Kubernetes } from './kubernetes.ts';
import { LOOPBACK } from './support/ports.ts';
import { scratchFolder } from './support/process.ts';

const SYNC_MS = 200;

export interface Kubelet {
  /** All that the pod has printed, over every restart, even once it is deleted. */
  logs(namespace: string, pod: string): string;
  /** Sends SIGKILL to the container's process. */
  kill(namespace: string, pod: string): void;
  /** The container's process, as the machine numbers it. Throws if it is not running. */
  pidOf(namespace: string, pod: string): number;
  /** Kills every container. */
  stop(): Promise<void>;
}

interface Resident {
  worker: PodWorker;
  address: Address;
  folder: string;
  /** The progress that the API server has, as JSON. */
  reported?: string;
}

/** A stand-in for a scheduler and one node, which runs every Pod from the images given by name. */
export async function startKubelet(
  cluster: Pick<Kubernetes, 'server' | 'request'>,
  { images }: { images: Record<string, Image> },
): Promise<Kubelet> {
  const { server, request } = cluster;
  const host = { server, request, images: new Map(Object.entries(images)) };
  const scratch = await scratchFolder('kubelet');
  const node = await registerNode(cluster);
  const residents = new Map<string, Resident>();
  const latestByName = new Map<string, PodWorker>();

  async function admit(pod: Pod): Promise<Resident> {
    const { namespace, name, uid } = pod.metadata;
    const [address, folder] = [await claimAddress(), join(scratch.path, uid)];
    await mkdir(folder);
    const worker = new PodWorker(host, pod, { ip: address.ip, folder });
    const resident = { worker, address, folder };
    residents.set(uid, resident);
    latestByName.set(`${namespace}/${name}`, worker);
    return resident;
  }

  async function evict(uid: string, { worker, address, folder }: Resident): Promise<void> {
    residents.delete(uid);
    worker.terminate(0);
    await worker.done;
    address.release();
    await rm(folder, { recursive: true });
  }

  async function syncPod(pod: Pod): Promise<void> {
    const { uid, name, deletionTimestamp, deletionGracePeriodSeconds = 0 } = pod.metadata;
    if (!pod.spec.nodeName) {
      const selector = Object.entries(pod.spec.nodeSelector ?? {});
      if (selector.some(([key, value]) => labelsOf(node.name)[key] !== value)) return;
      return request('POST', `${podPath(pod)}/binding`, { metadata: { name }, target: node });
    }
    if (pod.spec.nodeName !== node.name) return;
    const resident = residents.get(uid) ?? (await admit(pod));
    const { worker, address } = resident;
    if (deletionTimestamp) worker.terminate(deletionGracePeriodSeconds);

    const progress = JSON.stringify(worker.progress);
    if (progress !== resident.reported) {
      const status = { ...pod.status, ...statusOf(pod, address.ip, worker.progress) };
      await request('PUT', `${podPath(pod)}/status`, { ...pod, status });
      resident.reported = progress;
    } else if (deletionGracePeriodSeconds > 0 && /Succeeded|Failed/.test(worker.progress.phase)) {
      await request('DELETE', podPath(pod), { gracePeriodSeconds: 0, preconditions: { uid } });
    }
  }

  async function sync(): Promise<void> {
    const { items } = await request<{ items: Pod[] }>('GET', '/api/v1/pods');
    await Promise.all(items.map((pod) => syncPod(pod).catch(reportUnlessPassing)));
    for (const [uid, resident] of residents) {
      if (!items.some((pod) => pod.metadata.uid === uid)) await evict(uid, resident);
    }
  }

  const stopping = new AbortController();
  const syncing = (async () => {
    while (!stopping.signal.aborted) {
      await sync().catch(reportUnlessPassing);
      await pause(SYNC_MS, stopping.signal);
    }
  })();

  function pidOf(namespace: string, pod: string): number {
    const pid = latestByName.get(`${namespace}/${pod}`)?.sandbox?.pid;
    if (pid === undefined) throw new Error(`Pod ${namespace}/${pod} has no running container`);
    return pid;
  }

  return {
    logs: (namespace, pod) => latestByName.get(`${namespace}/${pod}`)?.output ?? '',
    kill: (namespace, pod) => void process.kill(pidOf(namespace, pod), 'SIGKILL'),
    pidOf,
    async stop() {
      stopping.abort();
      await syncing;
      await Promise.all([...residents].map(([uid, resident]) => evict(uid, resident)));
      await scratch.remove();
    },
  };
}

function labelsOf(node: string): Record<string, string> {
  return { 'kubernetes.io/hostname': node, 'kubernetes.io/os': 'linux' };
}

async function registerNode(api: Api): Promise<{ kind: 'Node'; name: string }> {
  const name = `lab-${randomBytes(3).toString('hex')}`;
  await api.request('POST', '/api/v1/nodes', {
    metadata: { name, labels: labelsOf(name) },
    status: {
      capacity: NODE_RESOURCES,
      addresses: [{ type: 'InternalIP', address: LOOPBACK }],
      conditions: [{ type: 'Ready', status: 'True' }],
    },
  });
  return { kind: 'Node', name };
}

/** The next round mends a lost race, or an API server that was away. */
function reportUnlessPassing(error: NodeJS.ErrnoException): void {
  const isPassing =
    error instanceof ApiError
      ? [404, 409, 429, 503].includes(error.status)
      : /^(ECONN|EPIPE|UND_ERR)/.test(error.code ?? '');
  if (!isPassing) console.error('kubelet:', error);
}
