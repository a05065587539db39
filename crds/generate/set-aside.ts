/** Puts the fields that are not supported yet in the CRD, to be refused rather than pruned. */
import { isUnsupportedField } from '../not-supported.ts';
import type { CustomKind } from './kinds.ts';
import { addRules, type Schema, schemaAt, splitPath } from './openapi.ts';

/** A rule can sit only on a field of known type. */
const SET_ASIDE: Record<string, Schema> = {
  'spec.maintenance': { type: 'object', 'x-kubernetes-preserve-unknown-fields': true },
};

export function refuseSetAside(kind: CustomKind, root: Schema): void {
  for (const [path, shape] of Object.entries(SET_ASIDE)) {
    if (!isUnsupportedField(kind, path.split('.'))) continue;
    const { parent, name } = splitPath(path);
    (schemaAt(root, parent).properties ??= {})[name] = addRules(
      { description: 'Not supported yet.', ...shape },
      [{ rule: 'false', message: 'not supported yet', reason: 'FieldValueForbidden' }],
    );
  }
}
