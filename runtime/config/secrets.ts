import type { Resource } from '../../crds/kinds.ts';
import { type FieldPath, SpecError } from '../../crds/problems.ts';
import type { Resources } from '../../crds/resources.ts';
import { secretKeys, type SecretReader } from '../../crds/secret.ts';

/** The reader throws a `SpecError` for a Secret, or a key, that is not among the resources. */
export function secretsOf(
  resources: Resources,
  owner: Resource,
  within: FieldPath = [],
): SecretReader {
  return ({ name }, ...at) => {
    const refuse = (problem: string): never => {
      const message = `the Secret "${name}" ${problem}`;
      throw new SpecError([resources.problemAt(owner, ['spec', ...within, ...at], message)]);
    };
    const values =
      resources.secret(owner.metadata.namespace, name) ??
      refuse('is needed to connect; pass it with -f');
    return secretKeys(values, (key) => refuse(`has no key "${key}"`));
  };
}
