import { z } from 'zod';
import { dataKey, metadata } from './fields.ts';

export const configMapSchema = z.strictObject({
  apiVersion: z.literal('v1'),
  kind: z.literal('ConfigMap'),
  metadata,
  immutable: z.boolean().optional(),
  data: z.record(dataKey, z.string()).default({}),
  binaryData: z.record(dataKey, z.string()).default({}),
});

export type ConfigMap = z.output<typeof configMapSchema>;
