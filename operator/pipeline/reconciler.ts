import type { IcebergTable } from '../../crds/iceberg-table.ts';
import { progressReport } from '../../crds/pod-reports.ts';
import type { PipelineDetails } from '../../crds/status.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import type { Cluster } from '../cluster.ts';
import { type Outcome, Waiting } from '../controller/outcome.ts';
import { isOverdue, type Pass, type Reconciler, type Stored } from '../controller/reconciler.ts';
import { readyCondition } from '../controller/status.ts';
import type { Cache } from '../kube/cache.ts';
import type { ObjectMeta, ObjectName } from '../kube/objects.ts';
import { notReady, parse, required, TABLES } from '../resources.ts';
import { makeBundle } from '../workload/bundle.ts';
import { type Children, type Deployment, isOwned } from '../workload/children.ts';
import {
  hasEnded,
  type Health,
  isCurrent,
  isLive,
  isPodReady,
  assessPods,
  type Sighting,
} from './health.ts';
import {
  childName,
  cronJobName,
  GENERATION_ANNOTATION,
  PIPELINE_LABEL,
} from '../workload/names.ts';
import { configMapFor, type PodDefaults } from '../workload/pod.ts';
import { cronJobFor } from '../maintenance/cron-job.ts';
import { followMaintenance, recordMaintenance } from '../maintenance/results.ts';
import { needsOf } from './needs.ts';
import { checkConfigMaps, checkFolders } from './preconditions.ts';
import { askPod, isRunning } from './ask-pod.ts';
import { recordIncident, ROUTINE_REASONS } from './incidents.ts';
import { recordProgress } from './progress.ts';
import { Provisioner, type Wants } from '../workload/provisioner.ts';
import { budgetFor, deploymentFor, serviceFor, wantedReplicas } from './workload.ts';
import { catalogsOfPipeline } from '../usage.ts';

type PipelinePass = Pass<PipelineDetails>;

const PROGRESS_EVERY_MS = 10_000;

export class PipelineReconciler implements Reconciler<PipelineDetails> {
  readonly cache: Cache<Stored<PipelineDetails>>;
  readonly #cluster: Cluster;
  readonly #children: Children;
  readonly #defaults: PodDefaults;
  readonly #provisioner: Provisioner;

  constructor(cluster: Cluster, children: Children, defaults: PodDefaults) {
    this.cache = cluster.pipelines;
    this.#cluster = cluster;
    this.#children = children;
    this.#defaults = defaults;
    this.#provisioner = new Provisioner(cluster);
  }

  follow(wake: (name: ObjectName) => void): void {
    followMaintenance(this.#children, this.cache, wake);
    this.#children.pods.onChange(({ namespace }, before, after) => {
      const name = (after ?? before)?.metadata.labels?.[PIPELINE_LABEL];
      if (name !== undefined) wake({ namespace, name });
    });
  }

  catalogOf(object: Stored): string | undefined {
    return catalogsOfPipeline(this.#cluster, object).join();
  }

  /** Whatever keeps the spec from being applied, the pods that run are still scaled and reported on. */
  async reconcile(pass: PipelinePass): Promise<Outcome> {
    const sightings = await this.#observePods(pass);
    await recordMaintenance(pass, this.#children);
    const pipeline = parse('StreamingPipeline', pass.object);
    const replicas = wantedReplicas(pipeline.spec);
    // Stopping must not wait on a catalog that hangs.
    if (replicas === 0) await this.#scale(pass, 0);
    try {
      const deployment = await this.#deploy(pass, pipeline);
      const health =
        replicas === 0
          ? this.#stopping(pass, pipeline)
          : assessPods(deployment, sightings, Date.now());
      return { ...health, againMs: PROGRESS_EVERY_MS };
    } catch (error) {
      await this.#scale(pass, replicas);
      throw error;
    }
  }

  conclude({ status }: PipelinePass, outcome: Outcome): void {
    recordIncident(status, outcome, new Date());
  }

  /** The pods go first, since their last checkpoint needs the principal. No data is touched. */
  async finalize(pass: PipelinePass): Promise<void> {
    const { metadata } = pass;
    const mayLeave = isOverdue(metadata);
    await this.#scale(pass, 0);
    await this.#children.remove(pass, this.#children.cronJobs, cronJobName(metadata));
    if (!mayLeave && !this.#children.podsOf(metadata).every(hasEnded)) {
      throw new Waiting('Deleting', 'waiting for the pods to commit what they have read, and stop');
    }
    await this.#provisioner.removeAll(pass, { mayLeave });
  }

  forget(metadata: ObjectMeta): void {
    this.#provisioner.forget(metadata);
    this.#children.forget(metadata);
  }

  async #observePods({ metadata, status }: PipelinePass): Promise<Sighting[]> {
    const pods = this.#children.podsOf(metadata);
    const sightings = await Promise.all(
      pods.map(async (pod) => ({ pod, report: await askPod(pod, '/status', progressReport) })),
    );
    status.selector = `${PIPELINE_LABEL}=${metadata.name}`;
    status.replicas = pods.filter(isLive).length;
    status.readyReplicas = pods.filter(isLive).filter(isPodReady).length;
    recordProgress(
      status,
      sightings.filter(({ pod }) => isRunning(pod)).map(({ report }) => report),
    );
    return sightings;
  }

  async #deploy(pass: PipelinePass, pipeline: StreamingPipeline): Promise<Deployment> {
    const { metadata } = pass;
    const children = this.#children;
    checkFolders(pipeline);
    await checkConfigMaps(this.#cluster.api, pipeline);
    const wants = this.#wants(pass, pipeline);
    const access = await this.#provisioner.ensure(pass, wants);
    const { tables } = wants;
    const bundle = await makeBundle(pass, this.#cluster.secrets, { pipeline, tables, access });
    await children.apply(pass, children.configMaps, configMapFor(metadata, bundle));
    await children.apply(pass, children.services, serviceFor(metadata));
    await children.apply(pass, children.budgets, budgetFor(metadata));
    const deployment = await children.apply(
      pass,
      children.deployments,
      deploymentFor(metadata, pipeline, bundle, this.#defaults),
    );
    const { maintenance = {}, pod, suspend } = pipeline.spec;
    const parts = { bundle, defaults: this.#defaults, overrides: maintenance.pod ?? pod };
    await children.apply(
      pass,
      children.cronJobs,
      cronJobFor(metadata, { suspend, ...maintenance }, parts),
    );
    return deployment;
  }

  #wants(pass: PipelinePass, pipeline: StreamingPipeline): Wants & { tables: IcebergTable[] } {
    const names = new Set(
      pipeline.spec.sinks.flatMap(({ iceberg }) => iceberg?.tableRef?.name ?? []),
    );
    const tables = [...names].map((name) => {
      const object = required(pass, this.#cluster.tables, name);
      const { uuid, observedGeneration } = object.status ?? {};
      // A table whose last edit was refused still takes rows as it is.
      if (uuid === undefined || observedGeneration !== object.metadata.generation)
        throw notReady(TABLES, object);
      return { table: parse('IcebergTable', object), uuid };
    });
    const deployment = this.#deployment(pass);
    const isRolledOut =
      deployment?.metadata.annotations?.[GENERATION_ANNOTATION] ===
        String(pass.metadata.generation) &&
      this.#children
        .podsOf(pass.metadata)
        .every((pod) => hasEnded(pod) || isCurrent(pod, deployment));
    return {
      ...needsOf(pipeline, tables, async (name) =>
        (await this.#cluster.connections.open(pass, name)).catalog(),
      ),
      tables: tables.map(({ table }) => table),
      isRolledOut,
      isFailing: !ROUTINE_REASONS.includes(readyCondition(pass.object)?.reason ?? ''),
    };
  }

  #deployment(pass: PipelinePass): Deployment | undefined {
    const found = pass.read(this.#children.deployments, childName(pass.metadata));
    return found && isOwned(pass, found) ? found : undefined;
  }

  async #scale(pass: PipelinePass, replicas: number): Promise<void> {
    const deployment = this.#deployment(pass);
    if (!deployment || deployment.spec.replicas === replicas) return;
    const { deployments } = this.#children;
    deployments.observe(
      await this.#cluster.api.mergePatch(deployments.type, deployment.metadata, {
        spec: { replicas },
      }),
    );
  }

  #stopping({ metadata }: PipelinePass, { spec }: StreamingPipeline): Health {
    if (!this.#children.podsOf(metadata).every(hasEnded)) {
      return {
        state: 'reconciling',
        reason: 'Stopping',
        message: 'the pods are committing what they have read',
      };
    }
    const [reason, field] = spec.suspend
      ? ['Suspended', 'spec.suspend is true']
      : ['ScaledToZero', 'spec.replicas is 0'];
    return { state: 'suspended', reason, message: `nothing is ingested while ${field}` };
  }
}
