/** Looks into parsed YAML that has not been validated, and so may have any shape. */
import type { FieldPath } from './problems.ts';

export function isCollection(value: unknown): value is Record<string | number, unknown> {
  return typeof value === 'object' && value !== null;
}

export function valueAt(root: unknown, path: FieldPath): unknown {
  return path.reduce(
    (value, step) => (isCollection(value) && Object.hasOwn(value, step) ? value[step] : undefined),
    root,
  );
}

export function textAt(root: unknown, path: FieldPath): string | undefined {
  const value = valueAt(root, path);
  return typeof value === 'string' ? value : undefined;
}

export function indexesAt(root: unknown, path: FieldPath): number[] {
  const value = valueAt(root, path);
  return Array.isArray(value) ? [...value.keys()] : [];
}
