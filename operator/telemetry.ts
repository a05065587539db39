import { Gauge, Histogram, Registry } from 'prom-client';
import type { Stored } from './controller/reconciler.ts';

/** The operator's own health and metrics. */
export class OperatorMonitor {
  readonly registry = new Registry();
  /** A standby is ready too: it is waiting for the Lease, as it should. */
  state: 'standby' | 'listing' | 'leading' = 'standby';
  queues: { kind: string; depth: number }[] = [];
  pipelines: () => Stored[] = () => [];

  readonly #passes = new Histogram({
    name: 'frazil_operator_reconcile_duration_seconds',
    help: 'Passes over resources, by how they ended.',
    labelNames: ['kind', 'result'],
    buckets: [0.01, 0.05, 0.25, 1, 5, 30],
    registers: [this.registry],
  });
  readonly #depth = new Gauge({
    name: 'frazil_operator_queue_depth',
    help: 'Resources that wait for a pass.',
    labelNames: ['kind'],
    registers: [this.registry],
  });
  readonly #stalled = new Gauge({
    name: 'frazil_pipeline_stalled',
    help: '1 for each pipeline that waits for a person.',
    labelNames: ['namespace', 'frazil_dev_pipeline', 'reason'],
    registers: [this.registry],
  });
  readonly #leader = new Gauge({
    name: 'frazil_operator_leader',
    help: '1 while this process holds the Lease.',
    registers: [this.registry],
  });

  readonly measure = (kind: string, result: string, ms: number): void => {
    this.#passes.observe({ kind, result }, ms / 1000);
  };

  problem(): string | undefined {
    return this.state === 'listing'
      ? 'the resources have not been listed yet; see the log'
      : undefined;
  }

  metrics(): Promise<string> {
    this.#leader.set(this.state === 'standby' ? 0 : 1);
    for (const { kind, depth } of this.queues) this.#depth.set({ kind }, depth);
    this.#stalled.reset();
    for (const {
      metadata: { namespace, name },
      status,
    } of this.pipelines()) {
      const reason = status?.conditions?.find(({ type }) => type === 'Stalled')?.reason;
      if (reason) this.#stalled.set({ namespace, frazil_dev_pipeline: name, reason }, 1);
    }
    return this.registry.metrics();
  }
}
