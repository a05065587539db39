import { withTrouble } from '../../crds/incidents.ts';
import type { PipelineDetails } from '../../crds/status.ts';
import type { Outcome } from '../controller/outcome.ts';
import { clip } from '../controller/status.ts';

export const ROUTINE_REASONS = ['Ingesting', 'RollingOut', 'Stopping', 'Suspended', 'ScaledToZero'];
/** A new pipeline waits for these as a matter of course. */
const AWAITED = /^(?:\w+NotFound|\w+NotReady|Replacing)$/;

/** Pods that come or go neither begin an incident nor end one. */
export function recordIncident(
  status: Partial<PipelineDetails>,
  outcome: Outcome,
  now: Date,
): void {
  const { state, reason, message, since } = outcome;
  const isOver = state === 'ready' || state === 'suspended';
  const isRoutine =
    ROUTINE_REASONS.includes(reason) ||
    (AWAITED.test(reason) && status.recordsWritten === undefined);
  if (!isOver && (isRoutine || reason === 'Deleting')) return;
  const trouble = isOver
    ? undefined
    : { reason, message: clip(message), lasting: state === 'stalled', since };
  const incidents = withTrouble(status.incidents ?? [], trouble, now);
  status.incidents = incidents.length > 0 ? incidents : undefined;
}
