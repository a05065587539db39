/** It asks the API server each time, so that a replica on standby can serve the page too. */
import { activityReport } from '../../crds/pod-reports.ts';
import type { PipelineDetails } from '../../crds/status.ts';
import { streamingPipelineSchema } from '../../crds/streaming-pipeline.ts';
import type { Stored } from '../controller/reconciler.ts';
import { readyCondition } from '../controller/status.ts';
import type { KubeApi } from '../kube/api.ts';
import { isPodReady } from '../pipeline/health.ts';
import { askPod, isRunning } from '../pipeline/progress.ts';
import { PIPELINES } from '../resources.ts';
import { type Pod, PODS } from '../workload/children.ts';
import { PIPELINE_LABEL } from '../workload/names.ts';
import type { Board, Overview } from './board.ts';

/** @param namespaces undefined for all */
export function boardOfCluster(api: KubeApi, namespaces: string[] | undefined): Board {
  return {
    async list() {
      const found: Overview[] = [];
      for (const namespace of namespaces ?? [undefined])
        await api.list(PIPELINES, { namespace }, (objects) =>
          found.push(...objects.map(overviewOf)),
        );
      return found;
    },

    async find(namespace, name) {
      if (namespaces && !namespaces.includes(namespace)) return undefined;
      const object = await api.get(PIPELINES, { namespace, name });
      if (!object) return undefined;
      const pods: Pod[] = [];
      await api.list(PODS, { namespace, labelSelector: `${PIPELINE_LABEL}=${name}` }, (page) =>
        pods.push(...page),
      );
      const surveyor = pods.find(isPodReady) ?? pods[0];
      const answers = await Promise.all(
        pods.map((pod) => askPod(pod, pod === surveyor ? '/survey' : '/activity', activityReport)),
      );
      return {
        ...overviewOf(object),
        spec: streamingPipelineSchema.shape.spec.safeParse(object.spec).data,
        activities: answers.filter((answer) => answer !== undefined),
        silentPods: pods.filter((pod, index) => isRunning(pod) && !answers[index]).length,
      };
    },
  };
}

function overviewOf(object: Stored<PipelineDetails>): Overview {
  const {
    metadata: { namespace, name },
    status: figures = {},
  } = object;
  const { status, reason = 'New', message = '' } = readyCondition(object) ?? {};
  const trouble = object.status?.conditions?.some(({ type }) => type === 'Stalled')
    ? 'bad'
    : 'busy';
  return {
    namespace,
    name,
    reason,
    message,
    figures,
    health: status === 'True' ? 'good' : trouble,
  };
}
