/** AWS's Signature Version 4, for services that the SDK has no client for. */
import { createHash } from 'node:crypto';
import { Sha256 } from '@smithy/core/checksum';
import { SignatureV4 } from '@smithy/signature-v4';
import { type AwsIdentity, credentialsOf, regionOf } from './identity.ts';

const MSK_TOKEN_SECONDS = 900;

type Unsigned = Parameters<SignatureV4['presign']>[0];

function signerFor(identity: AwsIdentity, service: string): SignatureV4 {
  const credentials = credentialsOf(identity);
  return new SignatureV4({
    service,
    region: regionOf(identity),
    credentials: () => credentials.get(),
    sha256: Sha256,
    applyChecksum: false,
  });
}

function unsigned(method: string, url: URL, headers: Record<string, string> = {}): Unsigned {
  const { protocol, hostname, host, pathname: path, searchParams } = url;
  return {
    method,
    protocol,
    hostname,
    path,
    query: Object.fromEntries(searchParams),
    headers: { ...headers, host },
  };
}

/** Gives a request's headers with its signature. */
export type RequestSigner = (request: {
  method: string;
  url: URL;
  headers: Record<string, string>;
  body?: string;
}) => Promise<Record<string, string>>;

export function requestSigner(identity: AwsIdentity, service: string): RequestSigner {
  const signer = signerFor(identity, service);
  return async ({ method, url, headers, body = '' }) => {
    const digest = createHash('sha256').update(body).digest('hex');
    return (
      await signer.sign(unsigned(method, url, { ...headers, 'x-amz-content-sha256': digest }))
    ).headers;
  };
}

/** Amazon MSK takes a presigned URL as an OAuth token. */
export function mskTokens(identity: AwsIdentity): () => Promise<string> {
  const signer = signerFor(identity, 'kafka-cluster');
  return async () => {
    const url = new URL(
      `https://kafka.${regionOf(identity)}.amazonaws.com/?Action=kafka-cluster:Connect`,
    );
    const { query } = await signer.presign(unsigned('GET', url), { expiresIn: MSK_TOKEN_SECONDS });
    url.search = new URLSearchParams({
      ...(query as Record<string, string>),
      'User-Agent': 'frazil',
    }).toString();
    return Buffer.from(url.href).toString('base64url');
  };
}
