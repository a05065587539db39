/** Turns an IcebergCatalog and its Secrets into what a client connects with. */
import type { CatalogConfig } from '../iceberg/catalog/connect.ts';
import type { OAuth2Config } from '../iceberg/catalog/rest/config.ts';
import type { IcebergCatalog } from './iceberg-catalog.ts';
import type { SecretReader, SecretValues } from './secret.ts';

type Spec = IcebergCatalog['spec'];

export const POLARIS_SCOPE = 'PRINCIPAL_ROLE:ALL';

export function catalogConfig(spec: Spec, secret: SecretReader): CatalogConfig {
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

function s3Settings({ storage }: Spec, secret: SecretReader): CatalogConfig['s3'] {
  const { credentialsSecretRef, endpoint, region, pathStyleAccess } = storage?.s3 ?? {};
  const keys =
    credentialsSecretRef && secret(credentialsSecretRef, 'storage', 's3', 'credentialsSecretRef');
  const credentials = keys && {
    accessKeyId: keys.get('accessKeyId'),
    secretAccessKey: keys.get('secretAccessKey'),
    sessionToken: keys.find('sessionToken'),
  };
  return { endpoint, region, pathStyleAccess, credentials };
}

function oauth2Settings({ type, oauth2 }: Spec, client: SecretValues): OAuth2Config {
  return {
    clientId: client.get('clientId'),
    clientSecret: client.get('clientSecret'),
    scope: oauth2?.scope ?? (type === 'polaris' ? POLARIS_SCOPE : undefined),
    tokenUri: oauth2?.tokenUri,
  };
}
