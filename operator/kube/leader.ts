/** Leader election on a Lease. Expiry is timed on this process's own clock, never another's. */
import type { Logger } from 'pino';
import { messageOf } from '../../iceberg/errors.ts';
import type { KubeApi } from './api.ts';
import { jittered, pause } from './backoff.ts';
import type { KubeObject, ObjectName, ResourceType } from './objects.ts';
import { hasStatus } from './transport.ts';

interface Lease extends KubeObject {
  spec?: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

const LEASES: ResourceType<Lease> = {
  apiVersion: 'coordination.k8s.io/v1',
  kind: 'Lease',
  plural: 'leases',
};

export interface LeaseTimes {
  durationMs: number;
  /** A leader that has not renewed for this long gives up, before anyone else may take over. */
  renewDeadlineMs: number;
  retryMs: number;
}

const LEASE_TIMES: LeaseTimes = { durationMs: 15_000, renewDeadlineMs: 10_000, retryMs: 2000 };

export interface Candidate {
  lease: ObjectName;
  identity: string;
  log: Logger;
  times?: LeaseTimes;
}

/** A Lease's times must have six fractional digits. */
function microTime(): string {
  return new Date().toISOString().replace('Z', '000Z');
}

export class Election {
  readonly #api: KubeApi;
  readonly #candidate: Candidate;
  readonly #times: LeaseTimes;
  #seen: { version: string | undefined; at: number } | undefined;
  #renewedAt = -Infinity;

  constructor(api: KubeApi, candidate: Candidate) {
    this.#api = api;
    this.#candidate = candidate;
    this.#times = candidate.times ?? LEASE_TIMES;
  }

  /** Resolves with true once this process leads, or with false on the signal. */
  async acquire(signal: AbortSignal): Promise<boolean> {
    while (!signal.aborted) {
      if ((await this.#claim(this.#times.renewDeadlineMs)) === 'held') return true;
      await pause(jittered(this.#times.retryMs), signal);
    }
    return false;
  }

  /** Renews until the signal, or until leadership is lost. */
  async hold(signal: AbortSignal): Promise<'stopped' | 'lost'> {
    const { renewDeadlineMs, retryMs } = this.#times;
    const timeLeft = (): number => this.#renewedAt + renewDeadlineMs - performance.now();
    for (;;) {
      await pause(Math.min(retryMs, Math.max(0, timeLeft())), signal);
      if (signal.aborted) return 'stopped';
      if (timeLeft() <= 0 || (await this.#claim(timeLeft())) === 'taken') return 'lost';
    }
  }

  /** Lets the next leader start at once. If it fails, the Lease just runs out. */
  async release(): Promise<void> {
    const signal = AbortSignal.timeout(this.#times.retryMs);
    try {
      const lease = await this.#api.get(LEASES, this.#candidate.lease, signal);
      if (lease?.spec?.holderIdentity !== this.#candidate.identity) return;
      await this.#api.replace(
        LEASES,
        { ...lease, spec: { ...lease.spec, holderIdentity: '' } },
        signal,
      );
    } catch (error) {
      this.#candidate.log.warn({ error: messageOf(error) }, 'cannot release the Lease');
    }
  }

  async #claim(withinMs: number): Promise<'held' | 'taken' | 'unknown'> {
    const signal = AbortSignal.timeout(Math.ceil(Math.max(1, withinMs)));
    const started = performance.now();
    try {
      const lease = await this.#api.get(LEASES, this.#candidate.lease, signal);
      if (lease && this.#isAnothers(lease)) return 'taken';
      const claimed = {
        metadata: lease?.metadata ?? this.#candidate.lease,
        spec: this.#claimOn(lease?.spec),
      };
      await (lease
        ? this.#api.replace(LEASES, claimed, signal)
        : this.#api.create(LEASES, claimed, signal));
      this.#renewedAt = started;
      return 'held';
    } catch (error) {
      if (!hasStatus(error, 409))
        this.#candidate.log.warn({ error: messageOf(error) }, 'cannot claim the Lease');
      return 'unknown';
    }
  }

  #isAnothers({ metadata, spec = {} }: Lease): boolean {
    if (!spec.holderIdentity || spec.holderIdentity === this.#candidate.identity) return false;
    const now = performance.now();
    if (!this.#seen || this.#seen.version !== metadata.resourceVersion) {
      this.#seen = { version: metadata.resourceVersion, at: now };
    }
    return now < this.#seen.at + (spec.leaseDurationSeconds ?? 0) * 1000;
  }

  #claimOn(current: Lease['spec']): Lease['spec'] {
    const { identity } = this.#candidate;
    const renewal = {
      renewTime: microTime(),
      leaseDurationSeconds: Math.ceil(this.#times.durationMs / 1000),
    };
    if (current?.holderIdentity === identity) return { ...current, ...renewal };
    const leaseTransitions = current ? (current.leaseTransitions ?? 0) + 1 : 0;
    return {
      ...renewal,
      holderIdentity: identity,
      acquireTime: renewal.renewTime,
      leaseTransitions,
    };
  }
}
