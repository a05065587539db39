/** The page of a process that runs one pipeline. */
import { setTimeout as sleep } from 'node:timers/promises';
import { type Trouble, withTrouble } from '../../crds/incidents.ts';
import type { ActivityReport, FailureReport } from '../../crds/pod-reports.ts';
import type { Incident } from '../../crds/status.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { durationMs } from '../../crds/units.ts';
import { type Board, type Detail, liveFigures, sightingOf, type Verdict } from './board.ts';

/** An open page asks every two seconds. */
const LINGER_MS = 4000;
const PLAIN_WORD = /^[\w@%+=:,./-]+$/;

export interface ProcessParts {
  pipeline: StreamingPipeline;
  /** Those that name its resources, Secrets and warehouse. */
  flags: string[];
  monitor: { problem(): string | undefined; trouble(): Trouble | undefined };
  observer: { report(): ActivityReport };
}

export class ProcessBoard implements Board {
  readonly #parts: ProcessParts;
  #incidents: Incident[] = [];
  #failure: FailureReport | undefined;
  #askedAt = -Infinity;

  constructor(parts: ProcessParts) {
    this.#parts = parts;
  }

  /** Notes the start or the end of an incident, whether or not anyone looks. */
  tick(): void {
    const trouble = this.#failure ?? this.#parts.monitor.trouble();
    this.#incidents = withTrouble(this.#incidents, trouble, new Date());
  }

  fail(failure: FailureReport): void {
    this.#failure = failure;
  }

  async linger(): Promise<void> {
    if (this.#failure && performance.now() - this.#askedAt < 2 * LINGER_MS) await sleep(LINGER_MS);
  }

  list(): Promise<Detail[]> {
    return Promise.resolve([this.#detail()]);
  }

  find(namespace: string, name: string): Promise<Detail | undefined> {
    const { metadata } = this.#parts.pipeline;
    const isOwn = metadata.namespace === namespace && metadata.name === name;
    return Promise.resolve(isOwn ? this.#detail() : undefined);
  }

  #detail(): Detail {
    const { pipeline, observer, flags } = this.#parts;
    const activities = [observer.report()];
    const quoted = flags.map((flag) =>
      PLAIN_WORD.test(flag) ? flag : `'${flag.replaceAll("'", "'\\''")}'`,
    );
    this.#askedAt = performance.now();
    this.tick();
    return {
      ...sightingOf(activities),
      namespace: pipeline.metadata.namespace,
      name: pipeline.metadata.name,
      condition: this.#condition(),
      figures: liveFigures({ incidents: this.#incidents }, activities),
      intervalMs: durationMs(pipeline.spec.checkpoint.interval),
      spec: pipeline.spec,
      activities,
      commandFor: (words) => ['frazil', words, ...quoted].join(' '),
    };
  }

  #condition(): Verdict {
    const { monitor } = this.#parts;
    if (this.#failure)
      return {
        ...this.#failure,
        health: 'bad',
        message: `the process has ended: ${this.#failure.message}`,
      };
    const trouble = monitor.trouble();
    if (trouble) return { ...trouble, health: trouble.lasting ? 'bad' : 'busy' };
    const isStarting = monitor.problem() !== undefined;
    return {
      health: isStarting ? 'busy' : 'good',
      reason: isStarting ? 'Starting' : 'Ingesting',
      message: '',
    };
  }
}
