import { randomBytes } from 'node:crypto';
import { catalog, secret } from './specs.ts';

/** An IcebergCatalog, with its Secrets, for a Polaris catalog that does not exist yet. */
export async function newLake(polaris, s3, name = 'lakehouse') {
  const warehouse = `lab-${randomBytes(6).toString('hex')}`;
  await s3.createBucket(warehouse);
  const { endpoint, endpointInternal, region, pathStyleAccess, stsUnavailable } =
    polaris.storageConfig();
  // Where Polaris vends credentials, the pods have nothing else to reach S3 with.
  const keys = stsUnavailable ? { credentialsSecretRef: { name: 's3' } } : {};
  const store = { endpoint, endpointInternal, region, pathStyleAccess, stsUnavailable, ...keys };
  const spec = {
    type: 'polaris',
    uri: polaris.uri,
    warehouse,
    credentialsSecretRef: { name: 'polaris-admin' },
    storage: { location: `s3://${warehouse}`, s3: store },
  };
  const { accessKeyId, secretAccessKey } = s3;
  return {
    warehouse,
    resources: [
      catalog(spec, name),
      secret('polaris-admin', polaris.root),
      secret('s3', { accessKeyId, secretAccessKey }),
    ],
  };
}

/** A Hadoop catalog `lake` in a new bucket, with its Secret. */
export async function folderOnS3(s3, endpoint = s3.endpoint) {
  const { region, accessKeyId, secretAccessKey } = s3;
  const store = { endpoint, region, pathStyleAccess: true, credentialsSecretRef: { name: 's3' } };
  const bucket = `lab-${randomBytes(6).toString('hex')}`;
  await s3.createBucket(bucket);
  const warehouse = `s3://${bucket}/lake`;
  return [
    secret('s3', { accessKeyId, secretAccessKey }),
    catalog({ type: 'hadoop', warehouse, storage: { s3: store } }),
  ];
}
