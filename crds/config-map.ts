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

/** As a pod would find them. kubectl puts a file that is not UTF-8 in `binaryData`. */
export function configMapFiles({
  data = {},
  binaryData = {},
}: Partial<ConfigMap>): Map<string, Buffer> {
  return new Map([
    ...Object.entries(data).map(([key, text]) => [key, Buffer.from(text)] as const),
    ...Object.entries(binaryData).map(([key, text]) => [key, Buffer.from(text, 'base64')] as const),
  ]);
}
