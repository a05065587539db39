import type { Kind } from '../crds/kinds.ts';
import { referencesOf } from '../crds/references.ts';
import { decodeSecretData, secretKeys, type SecretReader } from '../crds/secret.ts';
import { Stalled, Waiting } from './controller/outcome.ts';
import type { Scope } from './controller/reconciler.ts';
import type { KubeApi } from './kube/api.ts';
import { Cache } from './kube/cache.ts';
import { type KubeObject, nameKey, type ResourceType } from './kube/objects.ts';

export interface KubeSecret extends KubeObject {
  /** In base64. */
  data?: Record<string, string>;
}

export const SECRETS: ResourceType<KubeSecret> = {
  apiVersion: 'v1',
  kind: 'Secret',
  plural: 'secrets',
};

/** Watches only the names and versions of Secrets, and fetches one when a resource refers to it. */
export class Secrets {
  readonly cache = new Cache(SECRETS, {
    metadataOnly: true,
    trim: ({ metadata: { namespace, name, resourceVersion } }) => ({
      metadata: { namespace, name, resourceVersion },
    }),
  });
  readonly #api: KubeApi;
  readonly #fetched = new Map<string, KubeSecret>();

  constructor(api: KubeApi) {
    this.#api = api;
    this.cache.onChange((name) => this.#fetched.delete(nameKey(name)));
  }

  async find(scope: Scope, name: string): Promise<KubeSecret | undefined> {
    const listed = scope.read(this.cache, name);
    if (!listed) return undefined;
    const key = nameKey(listed.metadata);
    const known = this.#fetched.get(key);
    if (known?.metadata.resourceVersion === listed.metadata.resourceVersion) return known;
    const found = await this.#api.get(SECRETS, listed.metadata);
    if (!found) return undefined;
    const { uid, resourceVersion } = found.metadata;
    const secret = { metadata: { ...listed.metadata, uid, resourceVersion }, data: found.data };
    this.#fetched.set(key, secret);
    return secret;
  }

  /** @throws Waiting until it exists, or Stalled if it lacks one of the keys */
  async require(scope: Scope, name: string, keys: string[]): Promise<KubeSecret> {
    const secret = await this.find(scope, name);
    if (!secret) throw new Waiting('SecretNotFound', `waiting for the Secret "${name}"`);
    const missing = keys.find((key) => !Object.hasOwn(secret.data ?? {}, key));
    if (missing === undefined) return secret;
    throw new Stalled('SecretKeyMissing', `the Secret "${name}" has no key "${missing}"`);
  }

  /** Fetches every Secret that a resource refers to. */
  async readerFor(scope: Scope, resource: { kind: Kind }): Promise<SecretReader> {
    const values = new Map<string, ReadonlyMap<string, string>>();
    for (const { kind, name, keys } of referencesOf(resource.kind, resource)) {
      if (kind !== 'Secret') continue;
      values.set(name, decodeSecretData((await this.require(scope, name, keys)).data ?? {}));
    }
    return ({ name }) =>
      secretKeys(values.get(name) ?? new Map<string, string>(), (key) => {
        throw new Stalled('SecretKeyMissing', `the Secret "${name}" has no key "${key}"`);
      });
  }
}
