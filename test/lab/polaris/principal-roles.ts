import { z } from 'zod';
import {
  alreadyExists,
  badRequest,
  CREATED,
  json,
  NO_CONTENT,
  notGranted,
  type Routes,
} from './api.ts';
import { type Caller, newEntity, type PrincipalRole, type Realm, SERVICE_ADMIN } from './model.ts';
import { managedPrincipal, principalView } from './principals.ts';
import { authorizeServiceAdmin } from './privileges.ts';
import { named, updated } from './rules.ts';

const given = z.object({ principalRole: named });

export const principalRoleView = ({ entity }: PrincipalRole) => ({ ...entity, federated: false });

export function principalRoleRoutes(realm: Realm): Routes {
  function managed(caller: Caller, name: string): PrincipalRole {
    const role = realm.principalRole(name);
    authorizeServiceAdmin(caller);
    return role;
  }

  return {
    'GET /principal-roles'({ caller }) {
      authorizeServiceAdmin(caller);
      return json(200, { roles: [...realm.principalRoles.values()].map(principalRoleView) });
    },

    'POST /principal-roles'({ caller, body }) {
      const { name, properties } = given.parse(body).principalRole;
      authorizeServiceAdmin(caller);
      if (realm.principalRoles.has(name)) throw alreadyExists(name);
      const role: PrincipalRole = { entity: newEntity(name, properties), catalogRoles: new Set() };
      realm.principalRoles.set(name, role);
      return json(201, principalRoleView(role));
    },

    'GET /principal-roles/{role}': ({ caller }, name) =>
      json(200, principalRoleView(managed(caller, name))),

    'PUT /principal-roles/{role}'({ caller, body }, name) {
      const role = managed(caller, name);
      role.entity = updated(role.entity, body);
      return json(200, principalRoleView(role));
    },

    'DELETE /principal-roles/{role}'({ caller }, name) {
      const role = managed(caller, name);
      if (name === SERVICE_ADMIN) throw badRequest(`${SERVICE_ADMIN} cannot be deleted`);
      for (const principal of realm.principals.values()) principal.roles.delete(role);
      realm.principalRoles.delete(name);
      return NO_CONTENT;
    },

    'GET /principal-roles/{role}/principals'({ caller }, name) {
      const role = managed(caller, name);
      const holders = [...realm.principals.values()].filter(({ roles }) => roles.has(role));
      return json(200, { principals: holders.map(principalView) });
    },

    'GET /principals/{principal}/principal-roles'({ caller }, principal) {
      const { roles } = managedPrincipal(realm, caller, principal);
      return json(200, { roles: [...roles].map(principalRoleView) });
    },

    'PUT /principals/{principal}/principal-roles'({ caller, body }, principal) {
      const role = realm.principalRole(given.parse(body).principalRole.name);
      managedPrincipal(realm, caller, principal).roles.add(role);
      return CREATED;
    },

    'DELETE /principals/{principal}/principal-roles/{role}'({ caller }, principal, name) {
      const role = realm.principalRole(name);
      if (!managedPrincipal(realm, caller, principal).roles.delete(role)) throw notGranted();
      return NO_CONTENT;
    },
  };
}
