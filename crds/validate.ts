/** Holds one resource to its schema, and says in plain words where it falls short. */
import { z } from 'zod';
import { KINDS } from './kinds.ts';
import type { Kind, Resource } from './kinds.ts';
import { didYouMean, nearest } from './nearest.ts';
import { isCollection, valueAt } from './plain-data.ts';
import { formatPath } from './problems.ts';
import type { FieldPath } from './problems.ts';

const alternatives = new Intl.ListFormat('en-GB', { type: 'disjunction' });

type Issue = z.core.$ZodIssue;

export interface Finding {
  path: FieldPath;
  message: string;
  /** The fault is in the field's name rather than in its value. */
  inKey?: boolean;
}

export const COMMA_HINT = 'inside { } or [ ], a value that holds a comma needs quotes';

const EXPECTED: Partial<Record<string, string>> = {
  array: 'a list',
  boolean: 'true or false',
  int: 'a whole number',
  number: 'a number',
  object: 'a mapping of fields',
  record: 'a mapping',
  string: 'text',
};

/** `resource` is set only if there are no findings. Fields with no value are removed from `value`. */
export function validate(kind: Kind, value: unknown): { resource?: Resource; findings: Finding[] } {
  const result = KINDS[kind].schema.safeParse(value, { error: plainMessage });
  if (result.success) return { resource: result.data, findings: [] };
  const { issues } = result.error;
  if (removeEmptyFields(kind, value, issues)) return validate(kind, value);
  return { findings: explain(kind, value, issues) };
}

function plainMessage(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type': {
      const scalar = typeof issue.input === 'number' || typeof issue.input === 'boolean';
      const hint = issue.expected === 'string' && scalar ? '; put it in quotes' : '';
      return `must be ${EXPECTED[issue.expected] ?? issue.expected}${hint}`;
    }
    case 'too_small':
      return issue.origin === 'number' ? `must be at least ${issue.minimum}` : 'must not be empty';
    case 'too_big':
      if (issue.origin === 'array') return `must have at most ${issue.maximum} items`;
      return `must be at most ${issue.maximum}${issue.origin === 'string' ? ' characters' : ''}`;
    case 'invalid_key':
      return `the key ${issue.issues[0]?.message ?? 'is not allowed'}`;
    default:
      return undefined;
  }
}

function pathOf(issue: Issue): FieldPath {
  return issue.path.filter((step) => typeof step !== 'symbol');
}

/** Kubernetes takes `field:` to be no field. Not so `tls:`, where that would mean plain text. */
function removeEmptyFields(kind: Kind, value: unknown, issues: Issue[]): boolean {
  let removed = false;
  for (const path of issues.map(pathOf)) {
    const [parentPath, key] = [path.slice(0, -1), path.at(-1)];
    const parent = valueAt(value, parentPath);
    if (typeof key !== 'string' || key === 'tls' || !isCollection(parent)) continue;
    if (parent[key] === null && fieldsAt(kind, parentPath).includes(key)) {
      removed = Reflect.deleteProperty(parent, key);
    }
  }
  return removed;
}

function explain(kind: Kind, root: unknown, issues: Issue[]): Finding[] {
  const findings: Finding[] = [];
  // A field is not also missing when another key was plainly meant in its place.
  const misspelt = new Set<string>();

  for (const issue of issues.filter((each) => each.code === 'unrecognized_keys')) {
    const parent = pathOf(issue);
    const known = fieldsAt(kind, parent);
    for (const key of issue.keys) {
      const path = [...parent, key];
      const guess = nearest(key, known);
      if (guess) misspelt.add(formatPath([...parent, guess]));
      const message = unknownField(key, valueAt(root, path), known);
      findings.push({ path, message, inKey: true });
    }
  }

  for (const issue of issues.filter((each) => each.code !== 'unrecognized_keys')) {
    const path = pathOf(issue);
    const value = valueAt(root, path);
    if (value === undefined && misspelt.has(formatPath(path))) continue;
    findings.push({ path, message: wrongValue(issue, value) });
  }
  return findings;
}

function unknownField(key: string, value: unknown, known: string[]): string {
  if (value === null && !/^\w+$/.test(key)) return `unknown field; ${COMMA_HINT}`;
  return `unknown field${didYouMean(key, known) || `; the fields here are ${known.join(', ')}`}`;
}

function wrongValue(issue: Issue, value: unknown): string {
  if (value === undefined && issue.code !== 'custom') return 'is required';
  if (value === null)
    return `has no value${issue.path.at(-1) === 'tls' ? '; write {} or remove it' : ''}`;
  if (issue.code !== 'invalid_value') return issue.message;
  const choices = issue.values.filter((choice) => typeof choice === 'string');
  const hint = typeof value === 'string' ? didYouMean(value, choices) : '';
  return `must be ${alternatives.format(issue.values.map(String))}${hint}`;
}

/** The names that the schema allows in the mapping at this path. */
function fieldsAt(kind: Kind, path: FieldPath): string[] {
  let schema: unknown = KINDS[kind].schema;
  for (const step of path) {
    if (schema instanceof z.ZodObject) schema = unwrap(schema.shape[step]);
    else if (schema instanceof z.ZodArray) schema = unwrap(schema.element);
    else return [];
  }
  return schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
}

function unwrap(schema: unknown): unknown {
  const wraps =
    schema instanceof z.ZodOptional ||
    schema instanceof z.ZodDefault ||
    schema instanceof z.ZodPrefault;
  return wraps ? unwrap(schema.unwrap()) : schema;
}
