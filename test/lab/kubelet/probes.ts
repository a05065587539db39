import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { V1Container, V1Probe } from '@kubernetes/client-node';

export interface ProbeListener {
  started(): void;
  ready(isReady: boolean): void;
  /** The startup or the liveness probe has given up. */
  unhealthy(): void;
}

/** Runs the container's HTTP probes at the pace that it asks for, until `signal` aborts. */
export async function runProbes(
  container: V1Container,
  ip: string,
  listener: ProbeListener,
  signal: AbortSignal,
): Promise<void> {
  /** A verdict after each attempt that reaches a threshold. Without a probe, all is well. */
  async function* verdicts(probe: V1Probe | undefined): AsyncGenerator<boolean> {
    if (!probe) return yield true;
    const { initialDelaySeconds = 0, periodSeconds = 10 } = probe;
    const { successThreshold = 1, failureThreshold = 3 } = probe;
    let [last, streak] = [false, 0];
    await pause(initialDelaySeconds * 1000, signal);
    while (!signal.aborted) {
      const passed = await attempt(probe, container, ip);
      [last, streak] = [passed, passed === last ? streak + 1 : 1];
      if (!signal.aborted && streak >= (passed ? successThreshold : failureThreshold)) yield passed;
      await pause(periodSeconds * 1000, signal);
    }
  }

  for await (const passed of verdicts(container.startupProbe)) {
    if (!passed) return listener.unhealthy();
    break;
  }
  if (signal.aborted) return;
  listener.started();
  const readiness = async () => {
    for await (const passed of verdicts(container.readinessProbe)) listener.ready(passed);
  };
  const liveness = async () => {
    for await (const passed of verdicts(container.livenessProbe)) {
      if (!passed) return listener.unhealthy();
    }
  };
  await Promise.all([readiness(), liveness()]);
}

/** Sleeps, but no longer than until `signal` aborts. */
export const pause = (ms: number, signal: AbortSignal) =>
  sleep(ms, undefined, { signal }).catch(() => {});

/** A probe of another type, or one that names no port of the container's, never passes. */
async function attempt(probe: V1Probe, { ports }: V1Container, host: string): Promise<boolean> {
  const { path, port: named } = probe.httpGet ?? {};
  const port =
    typeof named === 'string' ? ports?.find(({ name }) => name === named)?.containerPort : named;
  if (port === undefined) return false;
  const signal = AbortSignal.timeout((probe.timeoutSeconds ?? 1) * 1000);
  return new Promise((resolve) => {
    get({ host, port, path, signal, agent: false }, (response) => {
      response.resume();
      resolve(Number(response.statusCode) < 400);
    }).on('error', () => resolve(false));
  });
}
