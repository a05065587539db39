/** What a pipeline's pods tell the operator. Pods and operator may be of different releases. */
import { z } from 'zod';

export const TELEMETRY_PORT = 9090;

/** The answer to `/status`. */
export const progressReport = z.object({
  /** Why ingestion does not work, once the process has got as far as trying. */
  problem: z.string().optional(),
  /** Over this process's partitions. */
  lag: z.int().optional(),
  /** Over the whole pipeline, as this process last saw the ledger. */
  ledger: z
    .object({
      written: z.int(),
      deadLettered: z.int(),
      late: z.int().optional(),
      time: z.iso.datetime().optional(),
    })
    .optional(),
  /** The latest that this process knows to be published. */
  watermark: z.iso.datetime().optional(),
});

/** A failed container's termination message. */
export const failureReport = z.object({
  reason: z.string().regex(/^[A-Z][A-Za-z]{0,62}$/),
  message: z.string(),
  /** Starting again will not help until a person acts. */
  lasting: z.boolean(),
});

export type ProgressReport = z.output<typeof progressReport>;
export type FailureReport = z.output<typeof failureReport>;
