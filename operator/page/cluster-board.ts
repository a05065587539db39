/** It asks the API server each time, so that a replica on standby can serve the page too. */
import pLimit from 'p-limit';
import { type ActivityReport, activityReport } from '../../crds/pod-reports.ts';
import type { PipelineDetails } from '../../crds/status.ts';
import { type PipelineSpec, streamingPipelineSchema } from '../../crds/streaming-pipeline.ts';
import { DURATION, durationMs } from '../../crds/units.ts';
import type { Stored } from '../controller/reconciler.ts';
import { readyCondition } from '../controller/status.ts';
import type { KubeApi } from '../kube/api.ts';
import { askPod, isRunning } from '../pipeline/ask-pod.ts';
import { isLive, isPodReady } from '../pipeline/health.ts';
import { PIPELINES } from '../resources.ts';
import { type Pod, PODS } from '../workload/children.ts';
import { childName, PIPELINE_LABEL } from '../workload/names.ts';
import { MOUNTS, RESOURCE_FLAGS } from '../workload/pod.ts';
import {
  type Board,
  type Detail,
  liveFigures,
  type Overview,
  type Sighting,
  sightingOf,
  type Verdict,
} from './board.ts';

type Pipeline = Stored<PipelineDetails>;

/** The list asks the pods of each pipeline in turn, and of ten a second at most. */
const VISIT_MS = { least: 1500, perPipeline: 100 };
const PARALLEL_VISITS = 8;

interface Visit {
  at: number;
  sighting: Sighting;
  figures?: Partial<PipelineDetails>;
}

export class ClusterBoard implements Board {
  readonly #api: KubeApi;
  readonly #namespaces: string[] | undefined;
  readonly #limit = pLimit(PARALLEL_VISITS);
  /** By uid. The list and a pipeline's own screen both show the last. */
  #visits = new Map<string | undefined, Visit>();

  /** @param namespaces undefined for all */
  constructor(api: KubeApi, namespaces: string[] | undefined) {
    this.#api = api;
    this.#namespaces = namespaces;
  }

  async list(): Promise<Overview[]> {
    const all: Pipeline[] = [];
    for (const namespace of this.#namespaces ?? [undefined])
      await this.#api.list(PIPELINES, { namespace }, (objects) => all.push(...objects));
    const never = (): Visit => ({ at: -Infinity, sighting: { silentPods: 0 } });
    this.#visits = new Map(
      all.map(({ metadata: { uid } }) => [uid, this.#visits.get(uid) ?? never()]),
    );
    const dueMs = Math.max(VISIT_MS.least, VISIT_MS.perPipeline * all.length);
    if (this.#limit.pendingCount === 0)
      for (const object of all) {
        const visit = this.#visits.get(object.metadata.uid);
        if (!visit || Date.now() - visit.at < dueMs) continue;
        visit.at = Date.now();
        // If the API server fails, so will the next list.
        this.#limit(() => this.#visit(object)).catch(() => undefined);
      }
    return all.map((object) => this.#overviewOf(object));
  }

  async find(namespace: string, name: string): Promise<Detail | undefined> {
    if (this.#namespaces?.includes(namespace) === false) return undefined;
    const object = await this.#api.get(PIPELINES, { namespace, name });
    if (!object) return undefined;
    const activities = await this.#visit(object);
    const deployment = childName({ ...object.metadata, kind: PIPELINES.kind });
    const spec = streamingPipelineSchema.shape.spec.safeParse(object.spec).data;
    const commandFor = (words: string): string => {
      const lists = words.endsWith('replay') ? ['--config-maps', MOUNTS.lists] : [];
      const exec = `kubectl exec --namespace ${namespace} deployment/${deployment} --`;
      return [exec, 'frazil', words, ...RESOURCE_FLAGS, ...lists].join(' ');
    };
    return { ...this.#overviewOf(object), spec, activities, commandFor };
  }

  async #visit({
    metadata: { namespace, name, uid },
    status = {},
  }: Pipeline): Promise<ActivityReport[]> {
    const pods: Pod[] = [];
    await this.#api.list(PODS, { namespace, labelSelector: `${PIPELINE_LABEL}=${name}` }, (page) =>
      pods.push(...page.filter(isLive).filter(isRunning)),
    );
    const surveyor = pods.find(isPodReady) ?? pods[0];
    const answers = await Promise.all(
      pods.map((pod) => askPod(pod, pod === surveyor ? '/survey' : '/activity', activityReport)),
    );
    const sighting = sightingOf(answers, this.#visits.get(uid)?.sighting);
    this.#visits.set(uid, { at: Date.now(), sighting, figures: liveFigures(status, answers) });
    return answers.filter((answer) => answer !== undefined);
  }

  #overviewOf(object: Pipeline): Overview {
    const { namespace, name, uid } = object.metadata;
    const { at = 0, sighting = { silentPods: 0 }, figures } = this.#visits.get(uid) ?? {};
    // The operator writes the status every ten seconds.
    const isRecent = Date.now() - at < 10_000;
    return {
      ...{ namespace, name, ...sighting },
      intervalMs: intervalOf(object),
      condition: conditionOf(object),
      figures: { ...((isRecent && figures) || object.status), incidents: object.status?.incidents },
    };
  }
}

function conditionOf(object: Pipeline): Verdict {
  const { status, reason = 'New', message = '' } = readyCondition(object) ?? {};
  const trouble = object.status?.conditions?.some(({ type }) => type === 'Stalled')
    ? 'bad'
    : 'busy';
  return { health: status === 'True' ? 'good' : trouble, reason, message };
}

function intervalOf({ spec }: Pipeline): number {
  const { interval = '' } = (spec as Partial<PipelineSpec> | undefined)?.checkpoint ?? {};
  return DURATION.test(interval) ? durationMs(interval) : 0;
}
