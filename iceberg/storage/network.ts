/** What the clients of catalogs and of object stores have in common. */
import { rootCertificates } from 'node:tls';
import { IcebergError } from '../errors.ts';

export const CONNECT_TIMEOUT_MS = 10_000;
export const SILENCE_TIMEOUT_MS = 30_000;
export const REQUEST_TIMEOUT_MS = 120_000;

/** A custom authority is trusted beside the usual ones: a token server often has a public one. */
export function trusting(ca: string | undefined): { ca?: string[] } {
  if (ca === undefined) return {};
  if (ca.includes('-----BEGIN ')) return { ca: [...rootCertificates, ca] };
  throw new IcebergError('Invalid', 'the certificate authority is not in PEM form');
}

/** The error never quotes the address, which may hold a password. */
export function parseHttpUrl(address: string, description: string): URL {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new IcebergError('Invalid', `${description} must start with http:// or https://`);
  }
  if (url.username || url.password) {
    throw new IcebergError('Invalid', `${description} must not hold a user name or a password`);
  }
  return url;
}

/** Why a connection failed. One to several addresses has a code but no message. */
export function describeFailure(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.message || ('code' in error ? String(error.code) : error.name);
}
