/** Wins the Lease, then runs the three controllers until it is stopped or loses it. */
import { randomUUID } from 'node:crypto';
import { once, setMaxListeners } from 'node:events';
import { hostname } from 'node:os';
import type { Logger } from 'pino';
import { CatalogReconciler } from './catalog/reconciler.ts';
import { Cluster } from './cluster.ts';
import { Controller } from './controller/controller.ts';
import { Events } from './controller/events.ts';
import type { KubeApi } from './kube/api.ts';
import { pause } from './kube/backoff.ts';
import { Election } from './kube/leader.ts';
import type { ClusterAccess } from './kube/connect.ts';
import { Children } from './workload/children.ts';
import { PipelineReconciler } from './pipeline/reconciler.ts';
import type { PodDefaults } from './workload/pod.ts';
import { TableReconciler } from './table/reconciler.ts';
import type { OperatorMonitor } from './telemetry.ts';

/** Passes may be cut short at any point, so a slow one is not waited for beyond this. */
const DRAIN_MS = 5000;

export interface OperatorOptions extends PodDefaults {
  /** Undefined for all. */
  namespaces: string[] | undefined;
  leaseName: string;
  /** By default the operator's own. */
  leaseNamespace: string | undefined;
  stop: AbortSignal;
  monitor: OperatorMonitor;
  log: Logger;
}

/**
 * The process must end when this does, since passes may still be under way.
 * @throws if the Lease is lost
 */
export async function runOperator(
  { api, ownNamespace }: ClusterAccess,
  options: OperatorOptions,
): Promise<void> {
  const { leaseName: name, stop, log } = options;
  const namespace = options.leaseNamespace ?? ownNamespace;
  const election = new Election(api, {
    lease: { namespace, name },
    identity: `${hostname()}_${randomUUID()}`,
    log,
  });

  log.info({ lease: `${namespace}/${name}` }, 'waiting for the Lease');
  if (!(await election.acquire(stop))) return;
  log.info({ namespaces: options.namespaces ?? 'all' }, 'leading');
  const term = new AbortController();
  const leading = lead(api, options, term.signal);
  const ending = await election.hold(stop);
  term.abort();
  if (ending === 'lost') throw new Error('the Lease was lost, and another process may be leading');
  await Promise.race([leading, pause(DRAIN_MS, new AbortController().signal)]);
  await election.release();
}

async function lead(api: KubeApi, options: OperatorOptions, signal: AbortSignal): Promise<void> {
  const { namespaces, monitor, log } = options;
  const cluster = new Cluster(api);
  const children = new Children(api);
  const services = { api, log, events: new Events(api, log), measure: monitor.measure };
  const controllers = [
    new Controller(new CatalogReconciler(cluster), services),
    new Controller(new TableReconciler(cluster, children, options), services),
    new Controller(new PipelineReconciler(cluster, children, options), services),
  ];
  const { catalogs, tables, pipelines, secrets } = cluster;
  const { deployments, configMaps, budgets, pods } = children;
  const caches = [
    catalogs,
    tables,
    pipelines,
    secrets.cache,
    deployments,
    configMaps,
    children.services,
    budgets,
    children.cronJobs,
    pods,
  ];
  const ended = once(signal, 'abort');
  setMaxListeners(0, signal);

  monitor.state = 'listing';
  await Promise.all(caches.map((cache) => cache.start(api, namespaces, { log, signal })));
  if (signal.aborted) return;
  monitor.state = 'leading';
  monitor.queues = controllers;
  monitor.pipelines = () => pipelines.list(undefined);
  for (const controller of controllers) controller.start();
  await ended;
  await Promise.all(controllers.map((controller) => controller.stop()));
}
