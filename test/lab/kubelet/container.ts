/** Turns a Pod's container into a sandbox's settings, or says why it must wait. */
import { chmod, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Image } from '../image.ts';
import { environmentOf, expand } from './environment.ts';
import type { Api, Pod } from './pod.ts';
import type { SandboxSpec } from './sandbox.ts';
import { layOutVolumes, type Mount } from './volumes.ts';

const TERMINATION_FILE = 'termination-log';
const TERMINATION_MESSAGE_BYTES = 4096;

export interface Host extends Api {
  /** The API server's URL. */
  server: string;
  images: Map<string, Image>;
}

/** Where one pod lives. */
export interface Place {
  ip: string;
  folder: string;
}

export class Waiting extends Error {
  readonly reason: string;

  constructor(reason: string, message: string) {
    super(message);
    this.reason = reason;
  }
}

const waitingFor = (reason: string) => (error: Error) => {
  throw new Waiting(reason, error.message);
};

export async function prepareContainer(host: Host, pod: Pod, place: Place): Promise<SandboxSpec> {
  const [container, ...others] = pod.spec.containers;
  if (others.length > 0 || pod.spec.initContainers) {
    throw new Waiting('CreateContainerError', 'the kubelet stand-in runs one container in a pod');
  }
  const volumes = await layOutVolumes(host, pod, join(place.folder, 'volumes')).catch(
    waitingFor('ContainerCreating'),
  );
  const image = host.images.get(container.image ?? '');
  if (!image) throw new Waiting('ImagePullBackOff', `Back-off pulling image "${container.image}"`);

  const hostname = (pod.spec.hostname ?? pod.metadata.name).slice(0, 63);
  const api = new URL(host.server);
  const variables = await environmentOf(host, pod, {
    KUBERNETES_SERVICE_HOST: api.hostname,
    KUBERNETES_SERVICE_PORT: api.port,
  }).catch(waitingFor('CreateContainerConfigError'));
  const expanded = (words?: string[]) => words?.map((word) => expand(word, variables));
  const { Entrypoint = [], Cmd = [], Env = [], WorkingDir } = image.config;
  return {
    root: image.root,
    command: [
      ...(expanded(container.command) ?? Entrypoint),
      ...(expanded(container.args) ?? (container.command ? [] : Cmd)),
    ],
    workingDir: container.workingDir || WorkingDir || '/',
    env: new Map([
      ...Env.map((line) => line.split(/=(.*)/s, 2) as [string, string]),
      ['HOSTNAME', hostname],
      ...variables,
      // Pods share the machine's network.
      ['FRAZIL_LISTEN_HOST', place.ip],
      ['AWS_EC2_METADATA_DISABLED', 'true'],
    ]),
    hostname,
    user: userOf(pod, image),
    readOnlyRoot: container.securityContext?.readOnlyRootFilesystem ?? false,
    mounts: [...volumes, ...(await ownFiles(pod, place, hostname))],
  };
}

function userOf({ spec }: Pod, image: Image): SandboxSpec['user'] {
  const context = { ...spec.securityContext, ...spec.containers[0].securityContext };
  const [imageUid = 0, imageGid = 0] = (image.config.User ?? '').split(':').map(Number);
  const uid = context.runAsUser ?? imageUid;
  if (context.runAsNonRoot && !(uid > 0)) {
    const message = 'container has runAsNonRoot and its user is root or is not a number';
    throw new Waiting('CreateContainerConfigError', message);
  }
  const { runAsGroup, fsGroup, supplementalGroups = [] } = context;
  return {
    uid,
    gid: runAsGroup ?? (context.runAsUser === undefined ? imageGid : 0),
    groups: [...supplementalGroups, ...(fsGroup === undefined ? [] : [fsGroup])],
  };
}

async function ownFiles(pod: Pod, { ip, folder }: Place, hostname: string): Promise<Mount[]> {
  async function file(name: string, content: string, target = `/etc/${name}`): Promise<Mount> {
    const source = join(folder, name);
    await writeFile(source, content);
    await chmod(source, 0o666);
    return { source, target, writable: name === TERMINATION_FILE };
  }
  return Promise.all([
    file('hosts', `127.0.0.1 localhost\n${ip} ${hostname}\n`),
    // There is no cluster DNS, and the machine's is not for pods.
    file('nsswitch.conf', 'hosts: files\n'),
    file(TERMINATION_FILE, '', pod.spec.containers[0].terminationMessagePath),
  ]);
}

export async function terminationMessage({ folder }: Place): Promise<string> {
  const content = await readFile(join(folder, TERMINATION_FILE));
  return content.subarray(-TERMINATION_MESSAGE_BYTES).toString();
}
