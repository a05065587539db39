/** What all the operator's pods have in common. It calls nothing. */
import type { V1Container, V1PodSpec, V1Volume } from '@kubernetes/client-node';
import type { Maintenance } from '../../crds/maintenance.ts';
import { DISK_VARIABLES } from '../../crds/pipeline-disk.ts';
import { ALLOWED_MODULES } from '../../iceberg/catalog/custom.ts';
import type { Owner } from '../controller/reconciler.ts';
import type { Json, KubeObject, ObjectMeta } from '../kube/objects.ts';
import type { Bundle } from './bundle.ts';
import { childMetadata, childName } from './names.ts';

/** What the administrator sets for every pod. */
export interface PodDefaults {
  image: string;
  imagePullPolicy: string;
}

export interface PodParts {
  bundle: Bundle;
  defaults: PodDefaults;
  overrides: Maintenance['pod'];
}

export const MOUNTS = {
  config: '/etc/frazil/config',
  secrets: '/etc/frazil/secrets',
  lists: '/etc/frazil/config-maps',
  spool: '/tmp',
};
const RESOURCES_FILE = 'resources.yaml';
export const RESOURCE_FLAGS = [
  '--file',
  `${MOUNTS.config}/${RESOURCES_FILE}`,
  '--secrets',
  MOUNTS.secrets,
];
const TERMINATION_LOG = '/dev/termination-log';
const DISK = 'ephemeral-storage';
const DEFAULT_RESOURCES = { requests: { cpu: '250m', memory: '512Mi' }, limits: { memory: '1Gi' } };

export function configMapFor(owner: Owner, bundle: Bundle): KubeObject {
  return { metadata: childMetadata(owner), ...{ data: { [RESOURCES_FILE]: bundle.resources } } };
}

export function podTemplate(
  owner: Owner,
  { bundle, defaults: { image, imagePullPolicy }, overrides }: PodParts,
  { diskBytes, ...own }: Json<V1Container> & { diskBytes: number },
): { metadata: Pick<ObjectMeta, 'labels' | 'annotations'>; spec: Json<V1PodSpec> } {
  const { labels, annotations, resources = DEFAULT_RESOURCES, env, ...placement } = overrides ?? {};
  const container = {
    ...{ ...own, image, imagePullPolicy, resources: withDisk(resources, diskBytes) },
    env: withDiskVariables(withAllowedModules(env)),
    args: [...(own.args ?? []), ...RESOURCE_FLAGS, '--termination-log', TERMINATION_LOG],
    terminationMessagePath: TERMINATION_LOG,
    securityContext: {
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    },
    volumeMounts: Object.entries(MOUNTS).map(([name, mountPath]) => ({
      name,
      mountPath,
      ...(name !== 'spool' && { readOnly: true }),
    })),
  };
  const spec = {
    ...placement,
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    // The image names its user, and platforms such as OpenShift choose their own.
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [container],
    volumes: volumesFor(owner, bundle),
  };
  // The scheduling fields are as the user wrote them; the API server checks their shape.
  return {
    metadata: { labels: { ...bundle.labels, ...labels }, annotations },
    spec: spec as Json<V1PodSpec>,
  };
}

function volumesFor(owner: Owner, { secrets, configMaps }: Bundle): Json<V1Volume>[] {
  const filesOf = ({ name, keys }: Bundle['secrets'][number]): object => ({
    name,
    items: keys.map((key) => ({ key, path: `${name}/${key}` })),
  });
  return [
    { name: 'config', configMap: { name: childName(owner) } },
    { name: 'secrets', projected: { sources: secrets.map((each) => ({ secret: filesOf(each) })) } },
    {
      name: 'lists',
      projected: { sources: configMaps.map((each) => ({ configMap: filesOf(each) })) },
    },
    { name: 'spool', emptyDir: {} },
  ];
}

type Env = NonNullable<PodParts['overrides']>['env'];
type Resources = NonNullable<NonNullable<PodParts['overrides']>['resources']>;

/** With no limit, since a pod that passes one is evicted even from a node with room. */
function withDisk(resources: Resources, bytes: number): Resources {
  const { requests, limits } = resources;
  if ((requests?.[DISK] ?? limits?.[DISK]) !== undefined) return resources;
  // As the API server spells it, or each start of the operator would apply it again.
  const mib = Math.ceil(bytes / 2 ** 20);
  const size = mib % 1024 === 0 ? `${mib / 1024}Gi` : `${mib}Mi`;
  return { ...resources, requests: { ...requests, [DISK]: size } };
}

/** From the downward API, which also knows what a LimitRange or a webhook has set. */
function withDiskVariables(env: Env = []): Env {
  const added = Object.entries(DISK_VARIABLES)
    .filter(([, name]) => !env.some((each) => each.name === name))
    .map(([kind, name]) => ({
      name,
      valueFrom: { resourceFieldRef: { resource: `${kind}.${DISK}` } },
    }));
  return [...env, ...added];
}

/** A pod may load the catalog modules that the operator may, whatever its spec says. */
function withAllowedModules(env: Env): Env {
  const others = env?.filter(({ name }) => name !== ALLOWED_MODULES);
  const value = process.env[ALLOWED_MODULES];
  return value ? [...(others ?? []), { name: ALLOWED_MODULES, value }] : others;
}
