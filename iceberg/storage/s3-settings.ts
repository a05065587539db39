export interface S3Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

export interface S3Settings {
  endpoint?: string;
  region?: string;
  /** On by default if there is an endpoint. */
  pathStyleAccess?: boolean;
  /** Certificates in PEM, trusted beside the usual ones. */
  ca?: string;
  credentials?: S3Credentials;
}

export function isS3(location: string): boolean {
  return /^s3[an]?:\/\//.test(location);
}
