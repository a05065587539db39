import { z } from 'zod';
import {
  apiVersion,
  boundedMap,
  caSecretRef,
  dataKey,
  httpUrl,
  location,
  metadata,
  reference,
  refuse,
  shortName,
  status,
  text,
} from './fields.ts';

export const BASE_LOCATION = 'default-base-location';
const MAX_LOCATIONS = 64;
const MAX_PROPERTIES = 256;

const s3 = z.strictObject({
  endpoint: httpUrl.optional().describe('The address of a store other than Amazon S3.'),
  region: shortName.optional().describe('The region of the bucket.'),
  pathStyleAccess: z
    .boolean()
    .optional()
    .describe('Puts the bucket in the path rather than in the host name, as MinIO needs.'),
  credentialsSecretRef: reference
    .optional()
    .describe(
      'A Secret with accessKeyId, secretAccessKey and, optionally, sessionToken. ' +
        'Without it: vended credentials, then the AWS default chain.',
    ),
  createBucket: z
    .boolean()
    .optional()
    .describe('Has the operator create the bucket of storage.location if it is missing.'),
  roleArn: text(2048)
    .optional()
    .describe('The IAM role that Polaris assumes. It cannot be added to a catalog that exists.'),
  externalId: text(1224)
    .optional()
    .describe("The external ID that the role's trust policy asks of Polaris. It cannot change."),
  endpointInternal: httpUrl
    .optional()
    .describe('The address at which Polaris itself reaches the store; by default endpoint.'),
  stsEndpoint: httpUrl
    .optional()
    .describe('The address at which Polaris reaches STS; by default that of the store.'),
  stsUnavailable: z
    .boolean()
    .optional()
    .describe(
      'Has Polaris use its own keys and vend none. A new catalog gets true unless roleArn or ' +
        'stsEndpoint is set, or a store at endpoint is reached with vended credentials.',
    ),
});

const storage = z.strictObject({
  location: location.optional().describe('The root of the tables, such as s3://lakehouse.'),
  allowedLocations: z
    .array(location)
    .max(MAX_LOCATIONS)
    .optional()
    .describe('Where Polaris lets tables lie, besides under location.'),
  s3: s3.optional().describe('How to reach S3, or a store that speaks its protocol.'),
});

const oauth2 = z.strictObject({
  tokenUri: httpUrl.optional().describe("The token endpoint; by default the catalog's own."),
  scope: text(1024).optional().describe('The scope to ask for.'),
});

const properties = boundedMap(text(255), z.string().max(65_536), MAX_PROPERTIES).superRefine(
  (entries, context) => {
    if (BASE_LOCATION in entries) refuse(context, [BASE_LOCATION], 'use spec.storage.location');
  },
);

const spec = z.strictObject({
  type: z.enum(['polaris', 'rest', 'hadoop']).describe('The kind of catalog.'),
  uri: httpUrl.optional().describe('The address of a polaris or rest catalog.'),
  warehouse: location
    .optional()
    .describe('The warehouse to ask for; for hadoop, the root unless storage.location is set.'),
  credentialsSecretRef: reference
    .optional()
    .describe('A Secret with the clientId and clientSecret to exchange for OAuth2 tokens.'),
  tokenSecretRef: reference
    .extend({ key: dataKey.default('token').describe('The key that holds the token.') })
    .optional()
    .describe('A Secret with a fixed bearer token.'),
  oauth2: oauth2.optional().describe('How credentialsSecretRef is exchanged for tokens.'),
  realm: shortName.optional().describe('The Polaris realm, where there are several.'),
  tls: z
    .strictObject({ caSecretRef: caSecretRef.optional() })
    .optional()
    .describe('Trust for servers whose certificates a private authority signed.'),
  vendedCredentials: z
    .boolean()
    .default(true)
    .describe('Asks the catalog for short-lived storage credentials.'),
  storage: storage.optional().describe("Where the tables' files are kept."),
  properties: properties
    .optional()
    .describe('Properties of the catalog in Polaris. Every principal can read them.'),
});

type Spec = z.output<typeof spec>;

const REST_ONLY = ['uri', 'credentialsSecretRef', 'tokenSecretRef', 'oauth2', 'realm'] as const;

function checkHadoop(catalog: Spec, context: z.RefinementCtx): void {
  for (const field of REST_ONLY.filter((name) => catalog[name] !== undefined)) {
    refuse(context, [field], 'a hadoop catalog has no server; remove this field');
  }
  const root = catalog.storage?.location ?? catalog.warehouse;
  if (root === undefined) {
    refuse(context, [], 'a hadoop catalog needs its root, in storage.location or warehouse');
  } else if (root.includes('://') && !/^(s3[an]?|file):\/\//.test(root)) {
    const path = catalog.storage?.location ? ['storage', 'location'] : ['warehouse'];
    refuse(context, path, 'must be a folder, or a URL that starts with s3:// or file://');
  }
}

function checkRest(catalog: Spec, context: z.RefinementCtx): void {
  if (!catalog.uri) refuse(context, ['uri'], `is required for a ${catalog.type} catalog`);
  if (catalog.type === 'polaris' && !catalog.warehouse) {
    refuse(context, ['warehouse'], 'is required: it names the catalog inside Polaris');
  }
  if (catalog.credentialsSecretRef && catalog.tokenSecretRef) {
    refuse(context, ['tokenSecretRef'], 'give this or credentialsSecretRef, not both');
  }
  if (catalog.oauth2 && !catalog.credentialsSecretRef) {
    refuse(context, ['oauth2'], 'needs credentialsSecretRef');
  }
}

const POLARIS_S3 = [
  'roleArn',
  'externalId',
  'endpointInternal',
  'stsEndpoint',
  'stsUnavailable',
] as const;

/** Refuses the settings for making a catalog or its bucket wherever they would do nothing. */
function checkProvisioning(catalog: Spec, context: z.RefinementCtx): void {
  const { type, storage, warehouse } = catalog;
  const root = storage?.location ?? (type === 'hadoop' ? warehouse : undefined);
  const isOnS3 = /^s3[an]?:\/\//.test(root ?? '');
  const needsS3 = 'needs a storage.location that starts with s3://';
  const settings = [
    { path: ['properties'], value: catalog.properties },
    { path: ['storage', 'allowedLocations'], value: storage?.allowedLocations },
    ...POLARIS_S3.map((name) => ({ path: ['storage', 's3', name], value: storage?.s3?.[name] })),
  ];
  for (const { path } of settings.filter(({ value }) => value !== undefined)) {
    if (type !== 'polaris') {
      refuse(context, path, 'only a polaris catalog takes this; remove this field');
    } else if (root === undefined) {
      refuse(context, path, 'needs storage.location; without it the catalog is adopted as it is');
    } else if (path.includes('s3') && !isOnS3) refuse(context, path, needsS3);
  }
  if (storage?.s3?.createBucket && !isOnS3) {
    refuse(context, ['storage', 's3', 'createBucket'], needsS3);
  }
}

export const icebergCatalogSchema = z
  .strictObject({
    apiVersion,
    kind: z.literal('IcebergCatalog').describe('The kind of resource.'),
    metadata,
    spec: spec
      .superRefine((catalog, context) =>
        catalog.type === 'hadoop' ? checkHadoop(catalog, context) : checkRest(catalog, context),
      )
      .superRefine(checkProvisioning)
      .describe('The catalog and its storage.'),
    status,
  })
  .describe('An Iceberg catalog, and the storage behind it.');

export type IcebergCatalog = z.output<typeof icebergCatalogSchema>;
