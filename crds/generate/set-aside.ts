/** Puts the fields that are not supported yet in the CRD, to be refused rather than pruned. */
import { isUnsupportedField } from '../not-supported.ts';
import type { CustomKind } from './kinds.ts';
import { addRules, type Schema, schemaAt, splitPath } from './openapi.ts';
import { requiredUnless } from './rules.ts';

const MAPPING: Schema = { type: 'object', 'x-kubernetes-preserve-unknown-fields': true };

interface SetAside {
  /** A rule can sit only on a field of known type. */
  shape: Schema;
  /** The required field beside it that a user of this one leaves out. */
  insteadOf?: string;
}

const SET_ASIDE: Record<string, SetAside> = {
  'spec.maintenance': { shape: MAPPING },
  'spec.sinks[].iceberg.dynamic': { shape: MAPPING, insteadOf: 'tableRef' },
  'spec.sinks[].iceberg.onSchemaConflict': { shape: { type: 'string' } },
  'spec.sinks[].iceberg.schemaEvolution': { shape: { type: 'boolean' } },
  'spec.transform.deduplicate': { shape: MAPPING },
};

export function refuseSetAside(kind: CustomKind, root: Schema): void {
  const standIns = new Map<string, string[]>();
  for (const [path, { shape, insteadOf }] of Object.entries(SET_ASIDE)) {
    if (!isUnsupportedField(kind, path.split('.'))) continue;
    const { parent, name } = splitPath(path);
    (schemaAt(root, parent).properties ??= {})[name] = addRules(
      { description: 'Not supported yet.', ...shape },
      [{ rule: 'false', message: 'not supported yet', reason: 'FieldValueForbidden' }],
    );
    if (insteadOf === undefined) continue;
    const required = `${parent}.${insteadOf}`;
    standIns.set(required, [...(standIns.get(required) ?? []), name]);
  }
  for (const [path, names] of standIns) requireByRule(root, path, names);
}

/** No rule runs while a required field is missing, so the true cause would go untold. */
function requireByRule(root: Schema, path: string, standIns: string[]): void {
  const { parent, name } = splitPath(path);
  const schema = schemaAt(root, parent);
  const others = schema.required?.filter((field) => field !== name) ?? [];
  schema.required = others.length > 0 ? others : undefined;
  const excuse = standIns.map((field) => `has(self.${field})`).join(' || ');
  addRules(schema, [requiredUnless(name, excuse, 'it says where the records go')]);
}
