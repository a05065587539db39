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
import { type Caller, CATALOG_ADMIN, type CatalogRole, newEntity, type Realm } from './model.ts';
import { principalRoleView } from './principal-roles.ts';
import { authorize, authorizeServiceAdmin } from './privileges.ts';
import { named, updated } from './rules.ts';

const given = z.object({ catalogRole: named });

export function managedCatalogRole(realm: Realm, caller: Caller, catalog: string, name: string) {
  const role = realm.catalogRole(catalog, name);
  authorize(caller, realm.catalog(catalog), 'CATALOG_MANAGE_ACCESS');
  return role;
}

export function catalogRoleRoutes(realm: Realm): Routes {
  const managed = (caller: Caller, catalog: string, name: string) =>
    managedCatalogRole(realm, caller, catalog, name);

  function rolesOf(caller: Caller, name: string): Map<string, CatalogRole> {
    const catalog = realm.catalog(name);
    authorize(caller, catalog, 'CATALOG_MANAGE_ACCESS');
    return catalog.roles;
  }

  return {
    'GET /catalogs/{catalog}/catalog-roles': ({ caller }, catalog) =>
      json(200, { roles: [...rolesOf(caller, catalog).values()].map((role) => role.entity) }),

    'POST /catalogs/{catalog}/catalog-roles'({ caller, body }, catalog) {
      const { name, properties } = given.parse(body).catalogRole;
      const roles = rolesOf(caller, catalog);
      if (roles.has(name)) throw alreadyExists(name);
      const entity = newEntity(name, properties);
      roles.set(name, { entity, grants: [] });
      return json(201, entity);
    },

    'GET /catalogs/{catalog}/catalog-roles/{role}': ({ caller }, catalog, name) =>
      json(200, managed(caller, catalog, name).entity),

    'PUT /catalogs/{catalog}/catalog-roles/{role}'({ caller, body }, catalog, name) {
      const role = managed(caller, catalog, name);
      role.entity = updated(role.entity, body);
      return json(200, role.entity);
    },

    'DELETE /catalogs/{catalog}/catalog-roles/{role}'({ caller }, catalog, name) {
      const role = managed(caller, catalog, name);
      if (name === CATALOG_ADMIN) throw badRequest(`${CATALOG_ADMIN} cannot be deleted`);
      for (const holder of realm.principalRoles.values()) holder.catalogRoles.delete(role);
      realm.catalog(catalog).roles.delete(name);
      return NO_CONTENT;
    },

    'GET /catalogs/{catalog}/catalog-roles/{role}/principal-roles'({ caller }, catalog, name) {
      const role = managed(caller, catalog, name);
      const holders = [...realm.principalRoles.values()].filter((each) =>
        each.catalogRoles.has(role),
      );
      return json(200, { roles: holders.map(principalRoleView) });
    },

    'GET /principal-roles/{holder}/catalog-roles/{catalog}'({ caller }, holder, catalog) {
      const { catalogRoles } = realm.principalRole(holder);
      const held = [...realm.catalog(catalog).roles.values()].filter((role) =>
        catalogRoles.has(role),
      );
      authorizeServiceAdmin(caller);
      return json(200, { roles: held.map((role) => role.entity) });
    },

    'PUT /principal-roles/{holder}/catalog-roles/{catalog}'({ caller, body }, holder, catalog) {
      const { catalogRoles } = realm.principalRole(holder);
      catalogRoles.add(managed(caller, catalog, given.parse(body).catalogRole.name));
      return CREATED;
    },

    'DELETE /principal-roles/{holder}/catalog-roles/{catalog}/{role}'(
      { caller },
      holder,
      catalog,
      name,
    ) {
      const { catalogRoles } = realm.principalRole(holder);
      if (!catalogRoles.delete(managed(caller, catalog, name))) throw notGranted();
      return NO_CONTENT;
    },
  };
}
