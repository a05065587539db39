/** Builds the objects that run a pipeline. It calls nothing. */
import type { V1Container, V1PodSpec, V1Probe, V1Volume } from '@kubernetes/client-node';
import { TELEMETRY_PORT } from '../../crds/pod-reports.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { durationMs } from '../../crds/units.ts';
import type { Json, KubeObject, ObjectMeta } from '../kube/objects.ts';
import type { Bundle } from './bundle.ts';
import type { Deployment } from './children.ts';
import {
  childLabels,
  childMetadata,
  childName,
  GENERATION_ANNOTATION,
  REVISION_ANNOTATION,
  selectorLabels,
} from './names.ts';

type Spec = StreamingPipeline['spec'];

/** What the administrator sets for every pipeline's pods. */
export interface PodDefaults {
  image: string;
  imagePullPolicy: string;
}

export const CONTAINER = 'pipeline';
const PORT_NAME = 'metrics';
const RESOURCES_FILE = 'resources.yaml';
const MOUNTS = {
  config: '/etc/frazil/config',
  secrets: '/etc/frazil/secrets',
  lists: '/etc/frazil/config-maps',
  spool: '/tmp',
};
const TERMINATION_LOG = '/dev/termination-log';
/** For leaving the consumer group after the last checkpoint. */
const LEAVING_SECONDS = 15;
const DEFAULT_RESOURCES = { requests: { cpu: '250m', memory: '512Mi' }, limits: { memory: '1Gi' } };

export function wantedReplicas({ suspend, replicas }: Spec): number {
  return suspend ? 0 : replicas;
}

export function configMapFor(pipeline: ObjectMeta, bundle: Bundle): KubeObject {
  return { metadata: childMetadata(pipeline), ...{ data: { [RESOURCES_FILE]: bundle.resources } } };
}

/** Headless, and with unready pods too: those are the ones whose metrics matter. */
export function serviceFor(pipeline: ObjectMeta): KubeObject {
  const ports = [{ name: PORT_NAME, port: TELEMETRY_PORT, targetPort: PORT_NAME }];
  const spec = {
    clusterIP: 'None',
    publishNotReadyAddresses: true,
    selector: selectorLabels(pipeline),
    ports,
  };
  return { metadata: childMetadata(pipeline), ...{ spec } };
}

/** A drain is never blocked: a pod that goes loses nothing, and only the rebalances are spaced out. */
export function budgetFor(pipeline: ObjectMeta): KubeObject {
  const selector = { matchLabels: selectorLabels(pipeline) };
  const spec = { maxUnavailable: 1, unhealthyPodEvictionPolicy: 'AlwaysAllow', selector };
  return { metadata: childMetadata(pipeline), ...{ spec } };
}

export function deploymentFor(
  pipeline: ObjectMeta,
  spec: Spec,
  bundle: Bundle,
  defaults: PodDefaults,
): Deployment {
  const { labels, annotations, resources = DEFAULT_RESOURCES, env, ...placement } = spec.pod ?? {};
  const container = { ...containerFor(defaults), resources, env };
  const pod = {
    ...placement,
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    terminationGracePeriodSeconds:
      Math.ceil(durationMs(spec.checkpoint.timeout) / 1000) + LEAVING_SECONDS,
    // The image names its user, and platforms such as OpenShift choose their own.
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [container],
    volumes: volumesFor(pipeline, bundle),
  };
  return {
    metadata: {
      ...childMetadata(pipeline),
      annotations: { [GENERATION_ANNOTATION]: String(pipeline.generation) },
    },
    spec: {
      replicas: wantedReplicas(spec),
      revisionHistoryLimit: 2,
      // The old pods go on until a new one works, so a bad edit stops nothing.
      strategy: { type: 'RollingUpdate', rollingUpdate: { maxUnavailable: 0, maxSurge: '25%' } },
      selector: { matchLabels: selectorLabels(pipeline) },
      template: {
        metadata: {
          labels: { ...labels, ...childLabels(pipeline) },
          annotations: { ...annotations, [REVISION_ANNOTATION]: bundle.revision },
        },
        // The scheduling fields are as the user wrote them; the API server checks their shape.
        spec: pod as Json<V1PodSpec>,
      },
    },
  };
}

function containerFor({ image, imagePullPolicy }: PodDefaults): Json<V1Container> {
  const probe = (path: string, periodSeconds: number, failureThreshold: number): Json<V1Probe> => {
    return {
      httpGet: { path, port: PORT_NAME },
      periodSeconds,
      failureThreshold,
      timeoutSeconds: 5,
    };
  };
  return {
    name: CONTAINER,
    image,
    imagePullPolicy,
    args: [
      ...['run', '--file', `${MOUNTS.config}/${RESOURCES_FILE}`],
      ...['--secrets', MOUNTS.secrets, '--config-maps', MOUNTS.lists],
      ...['--listen', String(TELEMETRY_PORT), '--termination-log', TERMINATION_LOG],
    ],
    ports: [{ name: PORT_NAME, containerPort: TELEMETRY_PORT }],
    terminationMessagePath: TERMINATION_LOG,
    readinessProbe: probe('/readyz', 2, 3),
    livenessProbe: probe('/healthz', 10, 12),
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
}

function volumesFor(pipeline: ObjectMeta, { secrets, configMaps }: Bundle): Json<V1Volume>[] {
  const filesOf = ({ name, keys }: Bundle['secrets'][number]): object => ({
    name,
    items: keys.map((key) => ({ key, path: `${name}/${key}` })),
  });
  return [
    { name: 'config', configMap: { name: childName(pipeline) } },
    { name: 'secrets', projected: { sources: secrets.map((each) => ({ secret: filesOf(each) })) } },
    {
      name: 'lists',
      projected: { sources: configMaps.map((each) => ({ configMap: filesOf(each) })) },
    },
    { name: 'spool', emptyDir: {} },
  ];
}
