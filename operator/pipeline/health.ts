/** Reads, from a pipeline's pods and Deployment, whether ingestion works and if not why. */
import type { V1ContainerStatus } from '@kubernetes/client-node';
import type { Trouble } from '../../crds/incidents.ts';
import { failureReport, type FailureReport, type ProgressReport } from '../../crds/pod-reports.ts';
import type { Outcome } from '../controller/outcome.ts';
import type { Json } from '../kube/objects.ts';
import type { Deployment, Pod } from '../workload/children.ts';
import { REVISION_ANNOTATION } from '../workload/names.ts';
import { evictionOf, outOfMemory, overDiskLimit } from '../workload/shortages.ts';
import { CONTAINER } from './workload.ts';

export type Health = Omit<Outcome, 'againMs'>;

export interface Sighting {
  pod: Pod;
  report: ProgressReport | undefined;
}

/** A container that failed for a lasting reason may look ready until it meets the same record again. */
const PROBATION_MS = 15_000;
/** A pod that ran short of memory or disk within this time is likely to do so again. */
const SHORT_LIFE_MS = 5 * 60_000;
/** A ReplicaSet replaces an evicted pod within this time. */
const REPLACEMENT_MS = 60_000;
/** A pod on a busy node may take this long to begin answering. */
const STARTING_MS = 60_000;
const RESOURCES = 'spec.pod.resources';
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
  const pods = sightings.map(({ pod }) => pod).filter((pod) => isCurrent(pod, deployment));
  const faults: Trouble[] = [
    ...pods.flatMap((pod) => recentEviction(pod, pods.filter(isLive), now) ?? []),
    ...current.flatMap((sighting) => faultOf(sighting, now) ?? []),
  ];
  const refusal = deployment.status?.conditions?.find(
    ({ type, status }) => type === 'ReplicaFailure' && status === 'True',
  );
  if (refusal)
    faults.push({ reason: 'PodsRefused', message: withDiskHint(refusal.message), lasting: true });
  const fault = faults.find(({ lasting }) => lasting) ?? faults[0];
  if (fault)
    return {
      state: fault.lasting ? 'stalled' : 'reconciling',
      reason: fault.reason,
      message: fault.message,
      since: fault.since,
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

/** It stands until another pod has taken its place and lasted, or the pods' template is changed. */
function recentEviction(pod: Pod, live: Pod[], now: number): FailureReport | undefined {
  const { metadata, status = {} } = pod;
  if (!hasEnded(pod) || metadata.deletionTimestamp !== undefined) return undefined;
  const templateOf = (each: Pod): string | undefined => each.metadata.labels?.['pod-template-hash'];
  const peers = live.filter((each) => templateOf(each) === templateOf(pod));
  if (live.length > 0 && peers.length === 0) return undefined;

  const conditions = status.conditions ?? [];
  const createdAt = timeOf(metadata.creationTimestamp);
  const endedAt = Math.max(createdAt, ...conditions.map((each) => timeOf(each.lastTransitionTime)));
  const isUnreplaced = peers.some(
    (each) =>
      each.status?.phase === 'Pending' &&
      Math.abs(timeOf(each.metadata.creationTimestamp) - endedAt) < REPLACEMENT_MS,
  );
  if (!isUnreplaced && now - endedAt > probationAfter(endedAt - createdAt)) return undefined;
  // Nothing but its kubelet ends a Deployment's pod and leaves it listed.
  const isExplained = status.reason ?? conditions.find(({ type }) => type === 'DisruptionTarget');
  return isExplained ? evictionOf(pod, RESOURCES) : overDiskLimit(RESOURCES);
}

/** Its successor has to outlive it, or the pipeline would be Ready between one shortage and the next. */
function probationAfter(lifeMs: number): number {
  return PROBATION_MS + (lifeMs < SHORT_LIFE_MS ? lifeMs : 0);
}

function timeOf(time: string | undefined): number {
  return Date.parse(time ?? '') || 0;
}

/** Nobody may have written the request that is at fault. */
function withDiskHint(message = ''): string {
  return message.includes('ephemeral-storage')
    ? `${message}; to change the disk that a pod asks for, set ${RESOURCES}.requests.ephemeral-storage`
    : message;
}

function faultOf({ pod, report }: Sighting, now: number): Trouble | undefined {
  if (report?.problem !== undefined) {
    const { problem: message, isDiskFull: lasting = false, problemSince: since } = report;
    return { reason: lasting ? 'DiskFull' : 'NotIngesting', message, lasting, since };
  }
  const unplaced = pod.status?.conditions?.find(({ reason }) => reason === 'Unschedulable');
  if (unplaced)
    return { reason: 'Unschedulable', message: withDiskHint(unplaced.message), lasting: false };
  const container = pod.status?.containerStatuses?.find(({ name }) => name === CONTAINER);
  return (
    container &&
    (containerFault(container, now) ?? (report ? undefined : silence(pod, container, now)))
  );
}

function silence(
  pod: Pod,
  { state }: Json<V1ContainerStatus>,
  now: number,
): FailureReport | undefined {
  if (!state?.running || isPodReady(pod) || now - timeOf(state.running.startedAt) < STARTING_MS)
    return undefined;
  const message = `the pod ${pod.metadata.name} runs, but is not ready and does not answer`;
  return { reason: 'NotAnswering', message, lasting: false };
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
  const upMs = state.running ? now - timeOf(state.running.startedAt) : 0;
  const lifeMs = timeOf(ended.finishedAt) - timeOf(ended.startedAt);
  const probationMs = failure.reason === 'OOMKilled' ? probationAfter(lifeMs) : PROBATION_MS;
  return ready && (!failure.lasting || upMs > probationMs) ? undefined : failure;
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
  if (reason === 'OOMKilled') return outOfMemory(RESOURCES);
  try {
    return failureReport.parse(JSON.parse(message));
  } catch {
    // Node aborts when its heap is full, and a node does not notice every kill for memory.
    const hint = `, and if that ends abruptly or with a full heap, raise ${RESOURCES}.limits.memory`;
    return {
      reason: 'PodFailed',
      message: `a pod ended with code ${exitCode}; see its log${exitCode > 128 ? hint : ''}`,
      lasting: false,
    };
  }
}
