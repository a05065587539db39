/** Reads, from a pipeline's pods and Deployment, whether ingestion works and if not why. */
import type { V1ContainerStatus } from '@kubernetes/client-node';
import { failureReport, type FailureReport, type ProgressReport } from '../../crds/pod-reports.ts';
import type { Outcome } from '../controller/outcome.ts';
import type { Json } from '../kube/objects.ts';
import type { Deployment, Pod } from '../workload/children.ts';
import { REVISION_ANNOTATION } from '../workload/names.ts';
import { CONTAINER } from './workload.ts';

export type Health = Omit<Outcome, 'againMs'>;

export interface Sighting {
  pod: Pod;
  report: ProgressReport | undefined;
}

/** A container that failed for a lasting reason may look ready until it meets the same record again. */
const PROBATION_MS = 15_000;
const CANNOT_START = /^(?:ImagePullBackOff|ErrImage\w+|InvalidImageName|CreateContainer\w*Error)$/;

export function isLive(pod: Pod): boolean {
  return pod.metadata.deletionTimestamp === undefined && !hasEnded(pod);
}

/** An evicted pod stays listed long after it stopped. */
export function hasEnded({ status }: Pod): boolean {
  return status?.phase === 'Failed' || status?.phase === 'Succeeded';
}

export function isPodReady({ status }: Pod): boolean {
  return (
    status?.conditions?.some((each) => each.type === 'Ready' && each.status === 'True') ?? false
  );
}

export function isCurrent({ metadata }: Pod, { spec }: Deployment): boolean {
  return (
    metadata.annotations?.[REVISION_ANNOTATION] ===
    spec.template.metadata?.annotations?.[REVISION_ANNOTATION]
  );
}

/** Pods of an older revision are on their way out, so only the current ones can be at fault. */
export function assessPods(deployment: Deployment, sightings: Sighting[], now: number): Health {
  const current = sightings.filter(({ pod }) => isLive(pod) && isCurrent(pod, deployment));
  const faults = current.flatMap((sighting) => faultOf(sighting, now) ?? []);
  const refusal = deployment.status?.conditions?.find(
    ({ type, status }) => type === 'ReplicaFailure' && status === 'True',
  );
  if (refusal)
    faults.push({ reason: 'PodsRefused', message: refusal.message ?? '', lasting: true });
  const fault = faults.find(({ lasting }) => lasting) ?? faults[0];
  if (fault)
    return {
      state: fault.lasting ? 'stalled' : 'reconciling',
      reason: fault.reason,
      message: fault.message,
    };

  const wanted = deployment.spec.replicas ?? 0;
  const ready = current.filter(({ pod }) => isPodReady(pod)).length;
  const message = `${Math.min(ready, wanted)} of ${wanted} ${wanted === 1 ? 'pod is' : 'pods are'} ingesting`;
  if (isSettled(deployment) && ready >= wanted)
    return { state: 'ready', reason: 'Ingesting', message };
  return { state: 'reconciling', reason: 'RollingOut', message };
}

function isSettled({ metadata, spec, status = {} }: Deployment): boolean {
  const counts = [status.replicas ?? 0, status.updatedReplicas ?? 0];
  return (
    status.observedGeneration === metadata.generation &&
    counts.every((count) => count === spec.replicas)
  );
}

function faultOf({ pod, report }: Sighting, now: number): FailureReport | undefined {
  if (report?.problem !== undefined)
    return { reason: 'NotIngesting', message: report.problem, lasting: false };
  const unplaced = pod.status?.conditions?.find(({ reason }) => reason === 'Unschedulable');
  if (unplaced) return { reason: 'Unschedulable', message: unplaced.message ?? '', lasting: false };
  const container = pod.status?.containerStatuses?.find(({ name }) => name === CONTAINER);
  return container && containerFault(container, now);
}

function containerFault(
  { state = {}, lastState, ready }: Json<V1ContainerStatus>,
  now: number,
): FailureReport | undefined {
  const { reason = '', message = '' } = state.waiting ?? {};
  if (CANNOT_START.test(reason)) return { reason, message, lasting: true };
  const ended = state.terminated ?? lastState?.terminated;
  if (!ended || ended.exitCode === 0) return undefined;
  const failure = failureOf(ended);
  const upMs = now - new Date(state.running?.startedAt ?? now).getTime();
  return ready && (!failure.lasting || upMs > PROBATION_MS) ? undefined : failure;
}

function failureOf({
  reason,
  message = '',
  exitCode,
}: {
  reason?: string;
  message?: string;
  exitCode: number;
}): FailureReport {
  if (reason === 'OOMKilled') {
    return {
      reason,
      message: 'a pod ran out of memory; raise spec.pod.resources.limits.memory',
      lasting: true,
    };
  }
  try {
    return failureReport.parse(JSON.parse(message));
  } catch {
    return {
      reason: 'PodFailed',
      message: `a pod ended with code ${exitCode}; see its log`,
      lasting: false,
    };
  }
}
