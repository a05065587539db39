import type { IcebergCatalog } from '../../crds/iceberg-catalog.ts';
import type { FieldPath } from '../../crds/problems.ts';
import type { Resources } from '../../crds/resources.ts';
import type { Catalog } from '../../iceberg/catalog/catalog.ts';
import { type CatalogConfig, connectCatalog } from '../../iceberg/catalog/connect.ts';
import { PipelineError } from '../errors.ts';
import { openSecret, type SecretValues } from './secrets.ts';

const POLARIS_SCOPE = 'PRINCIPAL_ROLE:ALL';

/** Connects to each declared catalog when it is first needed; or, given a folder, to that for all. */
export class Catalogs {
  readonly #resources: Resources;
  readonly #warehouse: string | undefined;
  readonly #connected = new Map<string, Catalog>();

  constructor(resources: Resources, warehouse?: string) {
    this.#resources = resources;
    this.#warehouse = warehouse;
  }

  async open(namespace: string, name: string): Promise<Catalog> {
    const key = this.#warehouse ?? `${namespace}/${name}`;
    const catalog =
      this.#connected.get(key) ?? (await connectCatalog(this.#config(namespace, name)));
    this.#connected.set(key, catalog);
    return catalog;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#connected.values()].map((catalog) => catalog.close()));
  }

  #config(namespace: string, name: string): CatalogConfig {
    if (this.#warehouse !== undefined) return { type: 'hadoop', warehouse: this.#warehouse };
    const declared = this.#resources.catalogs.find(
      ({ metadata }) => metadata.namespace === namespace && metadata.name === name,
    );
    if (declared) return catalogConfig(this.#resources, declared);
    throw new PipelineError(
      'InvalidSpec',
      `the last checkpoint wrote through the IcebergCatalog "${name}"; keep it until the next one`,
    );
  }
}

type SecretReader = (reference: { name: string }, ...at: FieldPath) => SecretValues;

function catalogConfig(resources: Resources, catalog: IcebergCatalog): CatalogConfig {
  const { spec } = catalog;
  const secret: SecretReader = (reference, ...at) =>
    openSecret(resources, catalog, reference, ['spec', ...at]);
  const { credentialsSecretRef: clientRef, tokenSecretRef: tokenRef } = spec;
  const caRef = spec.tls?.caSecretRef;
  const ca = caRef && secret(caRef, 'tls', 'caSecretRef').get(caRef.key);
  const s3 = { ...s3Settings(spec, secret), ca };
  if (spec.type === 'hadoop') {
    return { type: 'hadoop', warehouse: spec.storage?.location ?? spec.warehouse ?? '', s3 };
  }
  return {
    type: 'rest',
    uri: spec.uri ?? '',
    warehouse: spec.warehouse,
    oauth2: clientRef && oauth2Settings(spec, secret(clientRef, 'credentialsSecretRef')),
    token: tokenRef && secret(tokenRef, 'tokenSecretRef').get(tokenRef.key),
    headers: spec.realm === undefined ? {} : { 'Polaris-Realm': spec.realm },
    vendedCredentials: spec.vendedCredentials,
    ca,
    s3,
  };
}

function s3Settings(
  { storage }: IcebergCatalog['spec'],
  secret: SecretReader,
): CatalogConfig['s3'] {
  const { credentialsSecretRef, ...store } = storage?.s3 ?? {};
  if (!credentialsSecretRef) return store;
  const keys = secret(credentialsSecretRef, 'storage', 's3', 'credentialsSecretRef');
  const credentials = {
    accessKeyId: keys.get('accessKeyId'),
    secretAccessKey: keys.get('secretAccessKey'),
    sessionToken: keys.find('sessionToken'),
  };
  return { ...store, credentials };
}

function oauth2Settings(
  { type, oauth2 }: IcebergCatalog['spec'],
  client: SecretValues,
): Extract<CatalogConfig, { type: 'rest' }>['oauth2'] {
  return {
    clientId: client.get('clientId'),
    clientSecret: client.get('clientSecret'),
    scope: oauth2?.scope ?? (type === 'polaris' ? POLARIS_SCOPE : undefined),
    tokenUri: oauth2?.tokenUri,
  };
}
