import { z } from 'zod';
import { type Call, CREATED, illegal, json, notGranted, type Routes } from './api.ts';
import { managedCatalogRole } from './catalog-roles.ts';
import type { CatalogRole, Realm, Securable } from './model.ts';
import { authorize, isGrantable } from './privileges.ts';

const privilege = z.string();
const namespace = z.array(z.string());
const grant = z.discriminatedUnion('type', [
  z.object({ type: z.literal('catalog'), privilege }),
  z.object({ type: z.literal('namespace'), privilege, namespace }),
  z.object({ type: z.literal('table'), privilege, namespace, tableName: z.string() }),
]);
type Grant = z.infer<typeof grant>;

function view({ on, privilege }: CatalogRole['grants'][number]): Grant {
  switch (on.kind) {
    case 'catalog':
      return { type: on.kind, privilege };
    case 'namespace':
      return { type: on.kind, privilege, namespace: on.levels };
    case 'table':
      return { type: on.kind, privilege, namespace: on.parent.levels, tableName: on.name };
  }
}

export function grantRoutes(realm: Realm): Routes {
  function target(catalog: string, given: Grant): Securable {
    if (given.type === 'catalog') return realm.catalog(catalog);
    if (given.type === 'namespace') return realm.namespace(catalog, given.namespace);
    return realm.table(catalog, given.namespace, given.tableName);
  }

  function resolve({ caller, body }: Call, catalog: string, name: string) {
    const given = z.object({ grant }).parse(body).grant;
    const { privilege, type } = given;
    if (!isGrantable(privilege, type)) throw illegal(`${privilege} is not for a ${type}`);
    const role = realm.catalogRole(catalog, name);
    const on = target(catalog, given);
    authorize(caller, on, 'CATALOG_MANAGE_ACCESS');
    const index = role.grants.findIndex((each) => each.on === on && each.privilege === privilege);
    return { grants: role.grants, index, grant: { on, privilege } };
  }

  return {
    'GET /catalogs/{catalog}/catalog-roles/{role}/grants': ({ caller }, catalog, name) =>
      json(200, { grants: managedCatalogRole(realm, caller, catalog, name).grants.map(view) }),

    'PUT /catalogs/{catalog}/catalog-roles/{role}/grants'(call, catalog, name) {
      const { grants, index, grant } = resolve(call, catalog, name);
      // Newest first, since a client cannot count on their order.
      if (index < 0) grants.unshift(grant);
      return CREATED;
    },

    // This revokes.
    'POST /catalogs/{catalog}/catalog-roles/{role}/grants'(call, catalog, name) {
      const { grants, index } = resolve(call, catalog, name);
      if (index < 0) throw notGranted();
      grants.splice(index, 1);
      return CREATED;
    },
  };
}
