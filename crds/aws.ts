/** The fields that say who Frazil is to an AWS service. */
import { z } from 'zod';
import type { AwsCredentials, AwsIdentity } from '../iceberg/aws/identity.ts';
import { httpUrl, reference, shortName, text } from './fields.ts';
import type { SecretReader, SecretValues } from './secret.ts';

export const AWS_KEYS = ['accessKeyId', 'secretAccessKey'];

export const awsIdentity = z.strictObject({
  region: shortName.optional().describe('By default AWS_REGION.'),
  credentialsSecretRef: reference
    .optional()
    .describe(
      'A Secret with accessKeyId, secretAccessKey and, optionally, sessionToken. Without it: the AWS default chain, as for IRSA.',
    ),
  assumeRole: z
    .strictObject({
      arn: text(2048).describe('The role.'),
      externalId: text(1224).optional().describe("What the role's trust policy asks for."),
      stsEndpoint: httpUrl.optional().describe("The address of STS; by default the region's."),
    })
    .optional()
    .describe('A role to assume with those credentials.'),
});

export function awsKeysIn(keys: SecretValues): AwsCredentials {
  return {
    accessKeyId: keys.get('accessKeyId'),
    secretAccessKey: keys.get('secretAccessKey'),
    sessionToken: keys.find('sessionToken'),
  };
}

/** @param path of the fields, for `secret` */
export function identityOf(
  { region, credentialsSecretRef: keys, assumeRole: role }: z.output<typeof awsIdentity>,
  secret: SecretReader,
  ...path: string[]
): AwsIdentity {
  return {
    region,
    role,
    credentials: keys && awsKeysIn(secret(keys, ...path, 'credentialsSecretRef')),
  };
}
