/** The kinds of field that the resources share. No message here repeats the value that it refuses. */
import { z } from 'zod';
import { messageOf } from '../iceberg/errors.ts';
import { parseType } from '../iceberg/spec/type-syntax.ts';
import type { FieldPath } from './problems.ts';
import { DURATION, durationMs, SIZE, sizeBytes } from './units.ts';

export const API_GROUP = 'frazil.dev';
export const API_VERSION = `${API_GROUP}/v1alpha1`;
export const DEFAULT_NAMESPACE = 'default';
export const MAX_COLUMNS = 5000;

export function refuse(context: z.RefinementCtx, path: FieldPath, message: string): void {
  context.addIssue({ code: 'custom', path: [...path], message });
}

/** Refuses each name that repeats an earlier one, ignoring letter case as SQL does. */
export function uniqueNames(items: { name: string }[], context: z.RefinementCtx): void {
  const seen = new Map<string, string>();
  items.forEach(({ name }, index) => {
    const earlier = seen.get(name.toLowerCase());
    if (earlier === undefined) seen.set(name.toLowerCase(), name);
    else if (earlier === name) refuse(context, [index, 'name'], `"${name}" is listed twice`);
    else refuse(context, [index, 'name'], `"${name}" differs from "${earlier}" only by case`);
  });
}

export function text(maxLength: number): z.ZodString {
  return z.string().min(1, { abort: true }).max(maxLength, { abort: true });
}

export const dnsLabel = text(63).regex(
  /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/,
  'must be lowercase letters, digits and "-", and start and end with a letter or digit',
);

export const resourceName = text(253).regex(
  /^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/,
  'must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit',
);

export const shortName = text(63).regex(
  /^[A-Za-z0-9][\w.-]*$/,
  'must be letters, digits, "_", "-" and ".", and start with a letter or digit',
);

export const dataKey = text(253).regex(/^[\w.-]+$/, 'must be letters, digits, "_", "-" and "."');

export const columnName = text(255).regex(/^\P{Cc}*$/u, 'must not hold control characters');

export const columnType = text(65_536).superRefine((type, context) => {
  try {
    parseType(type);
  } catch (error) {
    refuse(context, [], messageOf(error));
  }
});

export const sqlExpression = text(65_536).regex(/\S/, 'must not be blank');

function quantity(
  format: z.ZodString,
  measure: (text: string) => number,
  min: string,
  max: string,
): z.ZodString {
  const inRange = (value: string): boolean =>
    measure(value) >= measure(min) && measure(value) <= measure(max);
  return format.refine(inRange, `must be from ${min} to ${max}`);
}

export function duration(min: string, max: string): z.ZodString {
  const error = 'must be a duration such as 500ms, 30s, 5m or 1h30m';
  const format = z
    .string({ error })
    .max(32, { abort: true })
    .regex(DURATION, { error, abort: true });
  return quantity(format, durationMs, min, max);
}

export function size(min: string, max: string): z.ZodString {
  const error = 'must be a size such as 512Ki, 128Mi or 1Gi';
  const format = z.string({ error }).max(32, { abort: true }).regex(SIZE, { error, abort: true });
  return quantity(format, sizeBytes, min, max);
}

const NO_CREDENTIALS = 'must not hold a user name or password; put them in a Secret';

/** A URL or a path. */
export const location = text(2048).refine((value) => !/\/\/[^/:]*:.*@/.test(value), {
  error: NO_CREDENTIALS,
  abort: true,
});

export const httpUrl = location
  .refine((value) => /^https?:\/\/\S+$/i.test(value) && URL.canParse(value), {
    error: 'must be a URL that starts with http:// or https://',
    abort: true,
  })
  .refine((value) => new URL(value).username === '', NO_CREDENTIALS);

export const reference = z.strictObject({
  name: resourceName.describe('The name of the resource, in the same namespace.'),
});

export const caSecretRef = reference
  .extend({ key: dataKey.default('ca.crt').describe('The key that holds the certificates.') })
  .describe('A Secret with the PEM certificates of the authorities to trust.');

const stringMap = z.record(z.string(), z.string());
const setByKubernetes = z.unknown().optional().describe('Set by Kubernetes, and not read here.');

export const status = setByKubernetes;

export const metadata = z
  .strictObject({
    name: resourceName.describe('The name of the resource.'),
    namespace: dnsLabel.default(DEFAULT_NAMESPACE).describe('Its Kubernetes namespace.'),
    labels: stringMap.optional().describe('Kubernetes labels.'),
    annotations: stringMap.optional().describe('Kubernetes annotations.'),
    creationTimestamp: setByKubernetes,
    deletionGracePeriodSeconds: setByKubernetes,
    deletionTimestamp: setByKubernetes,
    finalizers: setByKubernetes,
    generateName: setByKubernetes,
    generation: setByKubernetes,
    managedFields: setByKubernetes,
    ownerReferences: setByKubernetes,
    resourceVersion: setByKubernetes,
    selfLink: setByKubernetes,
    uid: setByKubernetes,
  })
  .describe('Standard Kubernetes metadata.');

export const apiVersion = z.literal(API_VERSION).describe('The version of the API.');
