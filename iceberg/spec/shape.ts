import { z } from 'zod';
import { IcebergError } from '../errors.ts';
import { isObject } from './json.ts';
import type { Properties } from './metadata.ts';

/** Checks without copying, so that a key such as `__proto__` is kept like any other. */
export const propertiesShape = z.custom<Properties>(
  (value) => isObject(value) && Object.values(value).every((item) => typeof item === 'string'),
  'expected a map of strings',
);

/** Checks data from outside. The error names the field at fault and never quotes a value. */
export function checkShape<T>(shape: z.ZodType<T>, value: unknown, description: string): T {
  const result = shape.safeParse(value);
  if (result.success) return result.data;
  const faults = result.error.issues
    .slice(0, 3)
    .map(({ path, message }) => (path.length > 0 ? `${path.join('.')}: ${message}` : message));
  throw new IcebergError('Invalid', `${description} is malformed (${faults.join('; ')})`);
}
