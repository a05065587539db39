import type { V1ContainerState, V1PodCondition, V1PodStatus } from '@kubernetes/client-node';
import { LOOPBACK } from '../support/ports.ts';
import type { Pod } from './pod.ts';

/** What has become of a pod's container. */
export interface Progress {
  phase: 'Pending' | 'Running' | 'Succeeded' | 'Failed';
  state: V1ContainerState;
  lastState: V1ContainerState;
  restartCount: number;
  started: boolean;
  ready: boolean;
}

export const addressesOf = (ip: string): V1PodStatus => ({
  hostIP: LOOPBACK,
  hostIPs: [{ ip: LOOPBACK }],
  podIP: ip,
  podIPs: [{ ip }],
});

export function statusOf(pod: Pod, ip: string, { phase, ...container }: Progress): V1PodStatus {
  const { name, image = '' } = pod.spec.containers[0];
  const unready =
    phase === 'Succeeded' || phase === 'Failed'
      ? { reason: phase === 'Failed' ? 'PodFailed' : 'PodCompleted' }
      : { reason: 'ContainersNotReady', message: `containers with unready status: [${name}]` };

  function condition(type: string, holds: boolean): V1PodCondition {
    const status = holds ? 'True' : 'False';
    const same = pod.status?.conditions?.find((old) => old.type === type && old.status === status);
    const lastTransitionTime = same?.lastTransitionTime ?? new Date();
    return { type, status, lastTransitionTime, ...(!holds && unready) };
  }

  const conditions = [
    ...['PodScheduled', 'Initialized'].map((type) => condition(type, true)),
    ...['ContainersReady', 'Ready'].map((type) => condition(type, container.ready)),
  ];
  const isOurs = (type: string) => conditions.some((ours) => ours.type === type);
  return {
    ...addressesOf(ip),
    phase,
    startTime: pod.status?.startTime ?? new Date(),
    conditions: [...conditions, ...(pod.status?.conditions ?? []).filter((c) => !isOurs(c.type))],
    containerStatuses: [{ name, image, imageID: image, ...container }],
  };
}
