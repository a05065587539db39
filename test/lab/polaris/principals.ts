import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { alreadyExists, badRequest, forbidden, json, NO_CONTENT, type Routes } from './api.ts';
import { type Caller, newEntity, type Principal, type Realm, ROOT } from './model.ts';
import { authorizeServiceAdmin } from './privileges.ts';
import { named, updated } from './rules.ts';

const creation = z.object({ principal: named, credentialRotationRequired: z.boolean().nullish() });
const reset = z.object({ clientId: z.string().nullish(), clientSecret: z.string().nullish() });

export const newSecret = () => randomBytes(16).toString('hex');
export const principalView = ({ entity, clientId }: Principal) => ({ ...entity, clientId });

const withCredentials = (principal: Principal) => ({
  principal: principalView(principal),
  credentials: { clientId: principal.clientId, clientSecret: principal.secrets[0] },
});

export function managedPrincipal(realm: Realm, caller: Caller, name: string): Principal {
  const principal = realm.principal(name);
  authorizeServiceAdmin(caller);
  return principal;
}

export function principalRoutes(realm: Realm): Routes {
  return {
    'GET /principals'({ caller }) {
      authorizeServiceAdmin(caller);
      return json(200, { principals: [...realm.principals.values()].map(principalView) });
    },

    'POST /principals'({ caller, body }) {
      const { principal: given, credentialRotationRequired } = creation.parse(body);
      authorizeServiceAdmin(caller);
      if (realm.principals.has(given.name)) throw alreadyExists(given.name);
      const principal: Principal = {
        entity: newEntity(given.name, given.properties),
        clientId: randomBytes(8).toString('hex'),
        secrets: [newSecret()],
        mustRotate: credentialRotationRequired ?? false,
        roles: new Set(),
      };
      realm.principals.set(given.name, principal);
      return json(201, withCredentials(principal));
    },

    'GET /principals/{principal}': ({ caller }, name) =>
      json(200, principalView(managedPrincipal(realm, caller, name))),

    'PUT /principals/{principal}'({ caller, body }, name) {
      const principal = managedPrincipal(realm, caller, name);
      principal.entity = updated(principal.entity, body);
      return json(200, principalView(principal));
    },

    'DELETE /principals/{principal}'({ caller }, name) {
      managedPrincipal(realm, caller, name);
      if (name === ROOT) throw badRequest(`${ROOT} cannot be deleted`);
      realm.principals.delete(name);
      return NO_CONTENT;
    },

    'POST /principals/{principal}/rotate'({ caller }, name) {
      const principal = realm.principal(name);
      if (caller.principal !== principal) throw forbidden(`Only ${name} can rotate its secret`);
      principal.secrets = [
        newSecret(),
        ...principal.secrets.slice(0, principal.mustRotate ? 0 : 1),
      ];
      principal.mustRotate = false;
      return json(200, withCredentials(principal));
    },

    'POST /principals/{principal}/reset'({ caller, body }, name) {
      const principal = realm.principal(name);
      if (caller.principal.entity.name !== ROOT) throw forbidden(`Only ${ROOT} can reset a secret`);
      const given = reset.parse(body ?? {});
      if (given.clientId && realm.principalWithClientId(given.clientId)) {
        throw alreadyExists(given.clientId);
      }
      principal.clientId = given.clientId ?? principal.clientId;
      principal.secrets = [given.clientSecret ?? newSecret()];
      return json(200, withCredentials(principal));
    },
  };
}
