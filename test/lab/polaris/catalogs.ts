import { z } from 'zod';
import {
  alreadyExists,
  ApiError,
  badRequest,
  illegal,
  json,
  NO_CONTENT,
  type Routes,
} from './api.ts';
import {
  BASE_LOCATION,
  type Caller,
  type Catalog,
  CATALOG_ADMIN,
  type CatalogRole,
  newEntity,
  type Realm,
  SERVICE_ADMIN,
  type Storage,
} from './model.ts';
import { authorize, authorizeServiceAdmin, isServiceAdmin } from './privileges.ts';
import { isWithin, named, overlap, updated } from './rules.ts';

const storageConfigInfo = z.looseObject({
  storageType: z.enum(['S3', 'GCS', 'AZURE', 'FILE']),
  allowedLocations: z.array(z.string()).default([]),
});
const creation = z.object({
  catalog: named.extend({ type: z.literal('INTERNAL').optional(), storageConfigInfo }),
});
const storageUpdate = z.object({ storageConfigInfo: storageConfigInfo.nullish() });

const view = ({ entity, storage }: Catalog) => ({
  type: 'INTERNAL',
  ...entity,
  storageConfigInfo: storage,
});

export function catalogRoutes(realm: Realm): Routes {
  function catalogFor(caller: Caller, name: string, privilege: string): Catalog {
    const catalog = realm.catalog(name);
    if (!isServiceAdmin(caller)) authorize(caller, catalog, privilege);
    return catalog;
  }

  function checkNoOverlap(name: string, storage: Storage): void {
    const others = [...realm.catalogs.values()].filter((other) => other.entity.name !== name);
    const taken = others.flatMap((other) => other.storage.allowedLocations);
    if (storage.allowedLocations.some((mine) => taken.some((theirs) => overlap(mine, theirs)))) {
      throw new ApiError(400, 'ValidationException', `${name} overlaps another catalog`);
    }
  }

  return {
    'GET /catalogs'({ caller }) {
      authorizeServiceAdmin(caller);
      return json(200, { catalogs: [...realm.catalogs.values()].map(view) });
    },

    'POST /catalogs'({ caller, body }) {
      const { name, properties, storageConfigInfo } = creation.parse(body).catalog;
      authorizeServiceAdmin(caller);
      const storage = completed(storageConfigInfo, properties[BASE_LOCATION]);
      checkNoOverlap(name, storage);
      if (realm.catalogs.has(name)) throw alreadyExists(name);

      const admin: CatalogRole = { entity: newEntity(CATALOG_ADMIN), grants: [] };
      const catalog: Catalog = {
        kind: 'catalog',
        entity: { ...newEntity(name, properties), lastUpdateTimestamp: 0 },
        storage,
        roles: new Map([[CATALOG_ADMIN, admin]]),
        namespaces: new Map(),
      };
      for (const privilege of ['CATALOG_MANAGE_ACCESS', 'CATALOG_MANAGE_METADATA']) {
        admin.grants.push({ on: catalog, privilege });
      }
      realm.principalRole(SERVICE_ADMIN).catalogRoles.add(admin);
      realm.catalogs.set(name, catalog);
      return json(201, view(catalog));
    },

    'GET /catalogs/{catalog}': ({ caller }, name) =>
      json(200, view(catalogFor(caller, name, 'CATALOG_READ_PROPERTIES'))),

    'PUT /catalogs/{catalog}'({ caller, body }, name) {
      const catalog = catalogFor(caller, name, 'CATALOG_WRITE_PROPERTIES');
      const entity = updated(catalog.entity, body);
      entity.properties[BASE_LOCATION] ??= catalog.entity.properties[BASE_LOCATION] ?? '';
      const given = storageUpdate.parse(body).storageConfigInfo ?? catalog.storage;
      const storage = completed(given, entity.properties[BASE_LOCATION]);
      if (fixedPart(storage) !== fixedPart(catalog.storage)) {
        throw badRequest('The storage type, account, external id and tenant cannot change');
      }
      checkNoOverlap(name, storage);
      return json(200, view(Object.assign(catalog, { entity, storage })));
    },

    'DELETE /catalogs/{catalog}'({ caller }, name) {
      const catalog = realm.catalog(name);
      authorizeServiceAdmin(caller);
      if (catalog.namespaces.size > 0 || catalog.roles.size > 1) {
        throw badRequest(`${name} still has namespaces or roles`);
      }
      realm.catalogs.delete(name);
      return NO_CONTENT;
    },
  };
}

/** Adds what the server adds. */
function completed(given: Storage, base: string | undefined): Storage {
  if (!base) throw illegal(`A catalog needs the property ${BASE_LOCATION}`);
  const allowedLocations = given.allowedLocations.length > 0 ? given.allowedLocations : [base];
  if (!allowedLocations.some((allowed) => isWithin(base, allowed))) {
    throw illegal(`No allowed location covers ${base}`);
  }
  const defaults = given.storageType === 'S3' ? { allowedKmsKeys: [], pathStyleAccess: false } : {};
  const stated = Object.entries(given).filter(([, value]) => value !== null);
  return {
    ...defaults,
    ...Object.fromEntries(stated),
    storageType: given.storageType,
    // It is a set, so a client cannot count on its order.
    allowedLocations: [...new Set(allowedLocations)].sort().reverse(),
  };
}

function fixedPart({ storageType, roleArn, externalId, tenantId }: Storage): string {
  return JSON.stringify([storageType, roleArn?.split(':')[4], externalId, tenantId]);
}
