import { z } from 'zod';
import {
  apiVersion,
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
});

const storage = z.strictObject({
  location: location.optional().describe('The root of the tables, such as s3://lakehouse.'),
  s3: s3.optional().describe('How to reach S3, or a store that speaks its protocol.'),
});

const oauth2 = z.strictObject({
  tokenUri: httpUrl.optional().describe("The token endpoint; by default the catalog's own."),
  scope: text(1024).optional().describe('The scope to ask for.'),
});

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

export const icebergCatalogSchema = z
  .strictObject({
    apiVersion,
    kind: z.literal('IcebergCatalog').describe('The kind of resource.'),
    metadata,
    spec: spec
      .superRefine((catalog, context) =>
        catalog.type === 'hadoop' ? checkHadoop(catalog, context) : checkRest(catalog, context),
      )
      .describe('The catalog and its storage.'),
    status,
  })
  .describe('An Iceberg catalog, and the storage behind it.');

export type IcebergCatalog = z.output<typeof icebergCatalogSchema>;
