import { z } from 'zod';
import { dataKey, metadata } from './fields.ts';
import type { FieldPath } from './problems.ts';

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
  return new Map([...decodeSecretData(data), ...Object.entries(stringData)]);
}

export function decodeSecretData(data: Record<string, string>): ReadonlyMap<string, string> {
  return new Map(
    Object.entries(data).map(([key, value]) => [key, Buffer.from(value, 'base64').toString()]),
  );
}

export interface SecretValues {
  /** Throws if the key is missing. */
  get(key: string): string;
  find(key: string): string | undefined;
}

/** Opens the Secret that is named at this path within a spec. */
export type SecretReader = (reference: { name: string }, ...at: FieldPath) => SecretValues;

export function secretKeys(
  values: ReadonlyMap<string, string>,
  missing: (key: string) => never,
): SecretValues {
  // A value read from a file, or echoed into base64, usually ends in a line break.
  const find = (key: string): string | undefined => values.get(key)?.replace(/[\r\n]+$/, '');
  return { find, get: (key) => find(key) ?? missing(key) };
}
