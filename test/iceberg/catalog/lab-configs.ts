import type { Polaris, PolarisCatalog } from '../../lab/polaris.ts';
import type { S3Access } from '../../lab/s3.ts';

export function s3Settings({ endpoint, region, accessKeyId, secretAccessKey }: S3Access) {
  return { endpoint, region, credentials: { accessKeyId, secretAccessKey } };
}

export function polarisConfig(
  polaris: Polaris,
  { warehouse, clientId, clientSecret }: PolarisCatalog,
) {
  return { type: 'rest', uri: polaris.uri, warehouse, oauth2: { clientId, clientSecret } } as const;
}
