/** Keeps a resource's Polaris principal, and the Secret with its credentials, in step. */
import { decodeSecretData } from '../../crds/secret.ts';
import type { Principal } from '../../crds/status.ts';
import type { RestConfig } from '../../iceberg/catalog/rest/config.ts';
import type { Scope } from '../controller/reconciler.ts';
import type { KubeApi } from '../kube/api.ts';
import {
  areAccepted,
  createPrincipal,
  type Credentials,
  principalClientId,
  replaceCredentials,
  rotateCredentials,
} from '../polaris/credentials.ts';
import type { Holder } from '../polaris/roles.ts';
import { type KubeSecret, SECRETS } from '../secrets.ts';
import { checkOwner } from './children.ts';
import { childMetadata, ROTATE_ANNOTATION } from './names.ts';

export interface PrincipalRequest {
  principal: Principal;
  holder: Holder;
  server: RestConfig;
}

/** Every step may be cut short and begun again: credentials that were never stored are replaced. */
export async function ensurePrincipal(
  scope: Scope,
  api: KubeApi,
  request: PrincipalRequest,
): Promise<KubeSecret> {
  const { principal } = request;
  const metadata = childMetadata(scope.metadata, principal.secret);
  // Not from the cache: a Secret that was just written would seem lost, and be replaced again.
  const stored = await api.get(SECRETS, metadata);
  if (stored) checkOwner(scope, SECRETS, stored);
  const rotation = scope.metadata.annotations?.[ROTATE_ANNOTATION];
  const isRotationDue =
    rotation !== undefined && rotation !== stored?.metadata.annotations?.[ROTATE_ANNOTATION];
  const issue = await issueIfNeeded(request, credentialsIn(stored), isRotationDue);
  if (!issue) return stored ?? { metadata };

  const encoded = Object.entries(issue.credentials).map(
    ([key, value]) => [key, Buffer.from(value).toString('base64')] as const,
  );
  const annotations = rotation === undefined ? undefined : { [ROTATE_ANNOTATION]: rotation };
  const written = await api.apply(SECRETS, {
    metadata: { ...metadata, annotations },
    data: Object.fromEntries(encoded),
  });
  const message = `stored the credentials of the Polaris principal ${principal.name} in the Secret "${principal.secret}"`;
  await scope.notify({ type: 'Normal', reason: issue.reason, message });
  return written;
}

function credentialsIn(secret: KubeSecret | undefined): Credentials | undefined {
  const values = decodeSecretData(secret?.data ?? {});
  const [clientId, clientSecret] = [values.get('clientId'), values.get('clientSecret')];
  return clientId && clientSecret ? { clientId, clientSecret } : undefined;
}

async function issueIfNeeded(
  { holder, server }: PrincipalRequest,
  current: Credentials | undefined,
  isRotationDue: boolean,
): Promise<{ reason: string; credentials: Credentials } | undefined> {
  const clientId = await principalClientId(holder);
  if (clientId === undefined)
    return { reason: 'PrincipalCreated', credentials: await createPrincipal(holder) };
  if (current?.clientId !== clientId || !(await areAccepted(server, current))) {
    return { reason: 'CredentialsRestored', credentials: await replaceCredentials(holder) };
  }
  if (!isRotationDue) return undefined;
  return {
    reason: 'CredentialsRotated',
    credentials: await rotateCredentials(server, holder.name, current),
  };
}
