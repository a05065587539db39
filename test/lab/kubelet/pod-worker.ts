import { join } from 'node:path';
import type { V1ContainerStateTerminated } from '@kubernetes/client-node';
import { tail } from '../support/process.ts';
import {
  type Host,
  type Place,
  prepareContainer,
  terminationMessage,
  Waiting,
} from './container.ts';
import type { Pod } from './pod.ts';
import { pause, runProbes } from './probes.ts';
import { type Sandbox, type SandboxSpec, startSandbox } from './sandbox.ts';
import { addressesOf, type Progress } from './status.ts';
import { refreshVolumes } from './volumes.ts';

const RETRY_MS = 1000;
/** A real kubelet takes about a minute. */
const REFRESH_MS = 2000;
/** The pause before each restart; the last repeats. A real kubelet goes from 10 s to 5 minutes. */
const BACK_OFF_SECONDS = [0, 2, 4, 8];

/** Runs one pod's container, and restarts it, until the pod ends. */
export class PodWorker {
  readonly progress: Progress = {
    phase: 'Pending',
    state: { waiting: { reason: 'ContainerCreating' } },
    lastState: {},
    restartCount: 0,
    started: false,
    ready: false,
  };
  readonly done: Promise<void>;
  /** Of all the container's runs. */
  output = '';
  sandbox: Sandbox | undefined;

  readonly #host: Host;
  readonly #pod: Pod;
  readonly #place: Place;
  readonly #ending = new AbortController();
  #killAt = Infinity;

  constructor(host: Host, pod: Pod, place: Place) {
    this.#host = host;
    this.#pod = { ...pod, status: addressesOf(place.ip) };
    this.#place = place;
    this.done = this.#live();
  }

  /** Ends the pod. A later call can shorten the grace period. */
  terminate(graceSeconds: number): void {
    this.#ending.abort();
    this.#stopContainer(graceSeconds);
  }

  #stopContainer(graceSeconds: number): void {
    const { sandbox } = this;
    const killAt = Date.now() + graceSeconds * 1000;
    if (!sandbox || killAt >= this.#killAt) return;
    if (this.#killAt === Infinity && graceSeconds > 0) sandbox.signal('SIGTERM');
    this.#killAt = killAt;
    setTimeout(() => sandbox.signal('SIGKILL'), graceSeconds * 1000).unref();
  }

  async #live(): Promise<void> {
    const { progress } = this;
    const { signal } = this.#ending;
    let last: V1ContainerStateTerminated | undefined;
    for (let runs = 0; ; runs++) {
      const spec = await this.#prepare();
      if (!spec) break;
      progress.restartCount = runs;
      last = await this.#run(spec);
      if (signal.aborted || !this.#restartsAfter(last)) break;
      const seconds = BACK_OFF_SECONDS[Math.min(runs, BACK_OFF_SECONDS.length - 1)] ?? 0;
      progress.lastState = { terminated: last };
      const message = `back-off ${seconds}s restarting failed container`;
      if (seconds > 0) progress.state = { waiting: { reason: 'CrashLoopBackOff', message } };
      await pause(seconds * 1000, signal);
    }
    progress.phase = last?.exitCode === 0 ? 'Succeeded' : 'Failed';
  }

  #restartsAfter({ exitCode }: V1ContainerStateTerminated): boolean {
    const { restartPolicy } = this.#pod.spec;
    return restartPolicy === 'Always' || (restartPolicy === 'OnFailure' && exitCode !== 0);
  }

  /** Tries until the container can start, or the pod ends. */
  async #prepare(): Promise<SandboxSpec | undefined> {
    const { signal } = this.#ending;
    while (!signal.aborted) {
      try {
        const spec = await prepareContainer(this.#host, this.#pod, this.#place);
        if (!signal.aborted) return spec;
      } catch (error) {
        if (!(error instanceof Waiting)) throw error;
        const { reason, message } = error;
        // A real kubelet tells of a volume's trouble only in an event.
        const isMount = reason === 'ContainerCreating';
        if (isMount && !this.output.endsWith(`${message}\n`))
          this.output += `kubelet: ${message}\n`;
        this.progress.state = { waiting: isMount ? { reason } : { reason, message } };
        await pause(RETRY_MS, signal);
      }
    }
    return undefined;
  }

  async #followConfigMaps(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      // One that is gone leaves its files as they were.
      await refreshVolumes(this.#host, this.#pod, join(this.#place.folder, 'volumes')).catch(
        () => undefined,
      );
      await pause(REFRESH_MS, signal);
    }
  }

  async #run(spec: SandboxSpec): Promise<V1ContainerStateTerminated> {
    const { progress } = this;
    const { containers, terminationGracePeriodSeconds = 30 } = this.#pod.spec;
    const [startedAt, outputStart] = [new Date(), this.output.length];
    this.sandbox = await startSandbox(spec, (text) => (this.output += text));
    this.#killAt = Infinity;
    if (this.#ending.signal.aborted) this.#stopContainer(0);
    progress.phase = 'Running';
    progress.state = { running: { startedAt } };

    const probing = new AbortController();
    const listener = {
      started: () => (progress.started = true),
      ready: (isReady: boolean) => (progress.ready = isReady),
      unhealthy: () => this.#stopContainer(terminationGracePeriodSeconds),
    };
    void runProbes(containers[0], this.#place.ip, listener, probing.signal);
    const following = this.#followConfigMaps(probing.signal);
    const exitCode = await this.sandbox.exited;
    probing.abort();
    await following;
    this.sandbox = undefined;

    const fallsBack = containers[0].terminationMessagePolicy === 'FallbackToLogsOnError';
    const fallback = fallsBack && exitCode !== 0 ? tail(this.output.slice(outputStart)) : undefined;
    const message = (await terminationMessage(this.#place)) || fallback;
    const reason = exitCode === 0 ? 'Completed' : 'Error';
    const terminated = { exitCode, reason, message, startedAt, finishedAt: new Date() };
    Object.assign(progress, { state: { terminated }, started: false, ready: false });
    return terminated;
  }
}
