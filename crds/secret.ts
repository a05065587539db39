import { z } from 'zod';
import { dataKey, metadata } from './fields.ts';

// Kubernetes ignores the line breaks that `base64` puts in long values.
const base64 = z
  .string()
  .refine(
    (value) => z.base64().safeParse(value.replaceAll(/[\r\n]/g, '')).success,
    'must be base64; plain text goes in stringData',
  );

export const secretSchema = z.strictObject({
  apiVersion: z.literal('v1'),
  kind: z.literal('Secret'),
  metadata,
  type: z.string().optional(),
  immutable: z.boolean().optional(),
  data: z.record(dataKey, base64).default({}),
  stringData: z.record(dataKey, z.string()).default({}),
});

export type Secret = z.output<typeof secretSchema>;

/** The values as text. As in Kubernetes, `stringData` wins over `data`. */
export function secretValues({ data, stringData }: Secret): ReadonlyMap<string, string> {
  const decoded = Object.entries(data).map(
    ([key, value]) => [key, Buffer.from(value, 'base64').toString()] as const,
  );
  return new Map([...decoded, ...Object.entries(stringData)]);
}
