/** A principal's client id and secret. Polaris shows a secret only once, when it makes it. */
import { z } from 'zod';
import { POLARIS_SCOPE } from '../../crds/catalog-config.ts';
import type { RestConfig } from '../../iceberg/catalog/rest/config.ts';
import { hasCode } from '../../iceberg/errors.ts';
import { checkShape } from '../../iceberg/spec/shape.ts';
import { Management } from './management.ts';
import type { Holder } from './roles.ts';

const known = z.object({ clientId: z.string() });
const issued = z.object({
  credentials: z.object({ clientId: z.string(), clientSecret: z.string() }),
});

export type Credentials = z.output<typeof issued>['credentials'];

function credentialsIn(answer: unknown): Credentials {
  return checkShape(issued, answer, "Polaris's answer with credentials").credentials;
}

/** Undefined if there is no such principal. */
export async function principalClientId({ management, name }: Holder): Promise<string | undefined> {
  const found = await management.find(['principals', name]);
  return found === undefined ? undefined : checkShape(known, found, 'a principal').clientId;
}

export async function createPrincipal({ management, name }: Holder): Promise<Credentials> {
  const principal = { name, properties: { 'managed-by': 'frazil' } };
  return credentialsIn(
    await management.post(['principals'], { principal, credentialRotationRequired: false }),
  );
}

/** Only root may reset a secret; any other administrator has to make the principal anew. */
export async function replaceCredentials(holder: Holder): Promise<Credentials> {
  const { management, name } = holder;
  try {
    return credentialsIn(await management.post(['principals', name, 'reset'], {}));
  } catch (error) {
    if (!hasCode(error, 'Forbidden', 'Rejected')) throw error;
    await management.delete(['principals', name]);
    return createPrincipal(holder);
  }
}

export function areAccepted(server: RestConfig, credentials: Credentials): Promise<boolean> {
  return asPrincipal(server, credentials, (own) => own.logIn()).then(
    () => true,
    (error: unknown) => {
      if (hasCode(error, 'Forbidden')) return false;
      throw error;
    },
  );
}

/** Only a principal may rotate its own secret. The one before stays valid, so pods can roll at leisure. */
export function rotateCredentials(
  server: RestConfig,
  name: string,
  credentials: Credentials,
): Promise<Credentials> {
  return asPrincipal(server, credentials, async (own) =>
    credentialsIn(await own.post(['principals', name, 'rotate'])),
  );
}

async function asPrincipal<T>(
  { uri, ca, headers }: RestConfig,
  credentials: Credentials,
  work: (own: Management) => Promise<T>,
): Promise<T> {
  const own = new Management({
    type: 'rest',
    uri,
    ca,
    headers,
    oauth2: { ...credentials, scope: POLARIS_SCOPE },
  });
  try {
    return await work(own);
  } finally {
    await own.close();
  }
}
