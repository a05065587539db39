import type { HttpService } from '../../crds/fields.ts';
import type { SecretReader } from '../../crds/secret.ts';

export interface ServiceAccess {
  url: string;
  login: { username: string; password: string } | undefined;
  /** Certificates in PEM, trusted beside the usual ones. */
  ca: string | undefined;
}

export function serviceAccess(
  { url, credentialsSecretRef, tls }: HttpService,
  secret: SecretReader,
): ServiceAccess {
  const keys = credentialsSecretRef && secret(credentialsSecretRef, 'credentialsSecretRef');
  const caRef = tls?.caSecretRef;
  return {
    url,
    login: keys && { username: keys.get('username'), password: keys.get('password') },
    ca: caRef && secret(caRef, 'tls', 'caSecretRef').get(caRef.key),
  };
}
