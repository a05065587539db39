import type { Kind } from './kinds.ts';
import type { FieldPath } from './problems.ts';

const WHOLE_FIELD = 'field';

/** What the API has set aside but nothing implements: whole fields, or some values of one. */
const NOT_SUPPORTED: Partial<Record<Kind, Record<string, typeof WHOLE_FIELD | unknown[]>>> = {
  IcebergCatalog: {
    'spec.type': ['glue', 'hive', 'custom'],
  },
  IcebergTable: {
    'spec.formatVersion': [1, 3],
    'spec.maintenance': WHOLE_FIELD,
  },
};

function entryFor(kind: Kind, path: FieldPath): typeof WHOLE_FIELD | unknown[] | undefined {
  const steps = path.map((step) => (typeof step === 'number' ? '[]' : `.${step}`));
  return NOT_SUPPORTED[kind]?.[steps.join('').slice(1)];
}

export function isUnsupportedField(kind: Kind, path: FieldPath): boolean {
  return entryFor(kind, path) === WHOLE_FIELD;
}

export function isUnsupportedValue(kind: Kind, path: FieldPath, value: unknown): boolean {
  const entry = entryFor(kind, path);
  return Array.isArray(entry) && entry.includes(value);
}
