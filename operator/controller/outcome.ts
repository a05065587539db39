/** How a pass over a resource ends. The kind of ending decides its conditions, and when it is next seen. */
import { IcebergError, messageOf } from '../../iceberg/errors.ts';
import { hasStatus, KubeError } from '../kube/transport.ts';
import { explain } from '../polaris/remedies.ts';

export interface Outcome {
  state: 'ready' | 'reconciling' | 'stalled' | 'suspended';
  /** One word in CamelCase, for conditions and Events alike. */
  reason: string;
  /** What a person needs to know, or to do. It holds no secret. */
  message: string;
  /** When the fault began, if that was before this pass. */
  since?: string | undefined;
  /** When to look again if nothing changes; undefined for backoff. */
  againMs: number | undefined;
}

const WAITING_AGAIN_MS = 10_000;
const STALLED_AGAIN_MS = 30_000;

/** Ends a pass early. */
abstract class Ending extends Error {
  abstract readonly state: Outcome['state'];
  abstract readonly againMs: number;
  readonly reason: string;

  constructor(reason: string, message: string) {
    super(message);
    this.reason = reason;
  }
}

/** Something else must happen first, and is expected to. */
export class Waiting extends Ending {
  override readonly name = 'Waiting';
  readonly state = 'reconciling';
  readonly againMs = WAITING_AGAIN_MS;
}

/** A person must act. It is still tried now and then, since the remedy may lie outside the cluster. */
export class Stalled extends Ending {
  override readonly name = 'Stalled';
  readonly state = 'stalled';
  readonly againMs = STALLED_AGAIN_MS;
}

export function outcomeOf(error: unknown): Outcome {
  const explained = explain(error);
  const message = explained?.message ?? messageOf(error);
  const stall = explained?.stallsAs ? new Stalled(explained.stallsAs, message) : undefined;
  const ending = error instanceof Ending ? error : (stall ?? lastingRefusal(error));
  if (ending)
    return { state: ending.state, reason: ending.reason, message, againMs: ending.againMs };
  return { state: 'reconciling', reason: passingReason(error), message, againMs: undefined };
}

function lastingRefusal(error: unknown): Stalled | undefined {
  if (error instanceof IcebergError && !error.retryable) {
    return new Stalled(error.code === 'Forbidden' ? 'AccessDenied' : 'CatalogRefused', '');
  }
  // Server-side apply answers 500 to an object with an unknown field, or one of the wrong type.
  const isMisshapen = hasStatus(error, 500) && messageOf(error).includes('typed patch object');
  return isMisshapen || hasStatus(error, 400, 403, 422)
    ? new Stalled('KubernetesRefused', '')
    : undefined;
}

function passingReason(error: unknown): string {
  if (error instanceof IcebergError) return 'CatalogUnavailable';
  return error instanceof KubeError ? 'KubernetesUnavailable' : 'InternalError';
}
