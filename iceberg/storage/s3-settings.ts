import type { AwsCredentials, AwsIdentity } from '../aws/identity.ts';

export interface S3Settings {
  endpoint?: string;
  region?: string;
  /** On by default if there is an endpoint. */
  pathStyleAccess?: boolean;
  /** Certificates in PEM, trusted beside the usual ones. */
  ca?: string;
  credentials?: AwsCredentials;
  /** The catalog's, for where there are no credentials of the store's own. */
  identity?: AwsIdentity;
}

export function isS3(location: string): boolean {
  return /^s3[an]?:\/\//.test(location);
}
