import type { Resource } from '../../crds/kinds.ts';
import { type FieldPath, SpecError } from '../../crds/problems.ts';
import type { Resources } from '../../crds/resources.ts';

export interface SecretValues {
  /** @throws SpecError if the key is missing */
  get(key: string): string;
  find(key: string): string | undefined;
}

/** @throws SpecError if the Secret is not among the resources */
export function openSecret(
  resources: Resources,
  owner: Resource,
  reference: { name: string },
  at: FieldPath,
): SecretValues {
  const refuse = (message: string): never => {
    throw new SpecError([resources.problemAt(owner, at, message)]);
  };
  const values =
    resources.secret(owner.metadata.namespace, reference.name) ??
    refuse(`the Secret "${reference.name}" is needed to connect; pass it with -f`);
  // A value read from a file, or echoed into base64, usually ends in a line break.
  const find = (key: string): string | undefined => values.get(key)?.replace(/[\r\n]+$/, '');
  return {
    find,
    get: (key) => find(key) ?? refuse(`the Secret "${reference.name}" has no key "${key}"`),
  };
}
