import { IcebergError } from '../errors.ts';

const MAX_MARGIN_MS = 5 * 60_000;

export interface Lease<T> {
  value: T;
  /** Infinite if the issuer did not say. */
  lifetimeMs: number;
}

/** A token or a credential, fetched on first use and again before it expires. */
export class Renewable<T> {
  readonly #fetch: () => Promise<Lease<T>>;
  #held?: { value: T; renewAt: number; expiresAt: number };
  #renewal?: Promise<T>;

  constructor(fetch: () => Promise<Lease<T>>) {
    this.#fetch = fetch;
  }

  async get(): Promise<T> {
    if (this.#held && Date.now() < this.#held.renewAt) return this.#held.value;
    try {
      return await (this.#renewal ??= this.#renew().finally(() => (this.#renewal = undefined)));
    } catch (error) {
      // What is held may outlast the issuer's outage.
      const isOutage = error instanceof IcebergError && error.retryable;
      if (isOutage && this.#held && Date.now() < this.#held.expiresAt) return this.#held.value;
      throw error;
    }
  }

  /** Forgets a value that was refused, unless it has been replaced already. */
  discard(refused: T): void {
    if (this.#held?.value === refused) this.#held = undefined;
  }

  async #renew(): Promise<T> {
    const askedAt = Date.now();
    const { value, lifetimeMs } = await this.#fetch();
    const expiresAt = askedAt + lifetimeMs;
    this.#held = { value, expiresAt, renewAt: expiresAt - Math.min(lifetimeMs / 2, MAX_MARGIN_MS) };
    return value;
  }
}
