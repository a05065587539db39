/** A principal's way to its tables: a principal role and a catalog role, both of its own name. */
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { TableIdentifier } from '../../iceberg/catalog/catalog.ts';
import { hasCode } from '../../iceberg/errors.ts';
import { checkShape } from '../../iceberg/spec/shape.ts';
import type { Management } from './management.ts';

/** It implies loading the table, committing to it and vending its credentials, but no create or drop. */
const WRITE = 'TABLE_WRITE_DATA';

const roleList = z.object({ roles: z.array(z.object({ name: z.string() })) });
const grantList = z.object({
  grants: z.array(
    z.looseObject({
      type: z.string(),
      privilege: z.string(),
      namespace: z.array(z.string()).optional(),
      tableName: z.string().optional(),
    }),
  ),
});

type Grant = z.output<typeof grantList>['grants'][number];

export interface Holder {
  management: Management;
  /** The Polaris catalog. */
  warehouse: string;
  name: string;
}

export interface Area {
  namespace: string[];
  createsTables: boolean;
  createsNamespaces: boolean;
}

export interface Needs {
  tables: TableIdentifier[];
  /** Tables that are no longer in the spec, but that a takeover may still publish to. They may be gone. */
  former: TableIdentifier[];
  /** Namespaces in which any table may be written. With no levels, the whole catalog. */
  areas: Area[];
  /** Whether anything else may be revoked: not while pods of an older spec still run. */
  exact: boolean;
}

/** Each step reads first, so that roles which are in order cost no write. */
export async function ensureRoles({ management, warehouse, name }: Holder): Promise<void> {
  const link = async (links: string[], roles: string[], key: string): Promise<void> => {
    const linked = await management.find(links);
    if (
      linked &&
      checkShape(roleList, linked, 'a list of roles').roles.some((role) => role.name === name)
    )
      return;
    const body = { [key]: { name } };
    if (!(await management.find([...roles, name]))) await management.post(roles, body);
    await management.put(links, body);
  };
  await link(['principals', name, 'principal-roles'], ['principal-roles'], 'principalRole');
  await link(
    ['principal-roles', name, 'catalog-roles', warehouse],
    ['catalogs', warehouse, 'catalog-roles'],
    'catalogRole',
  );
}

/** Returns a line for each change. Grants go one at a time, since Polaris fails concurrent ones. */
export async function ensureGrants(
  { management, warehouse, name }: Holder,
  needs: Needs,
): Promise<string[]> {
  const path = ['catalogs', warehouse, 'catalog-roles', name, 'grants'];
  const { grants: held } = checkShape(grantList, await management.find(path), 'a list of grants');
  const isInArea = ({ namespace }: TableIdentifier): boolean =>
    needs.areas.some((area) => area.namespace.every((level, index) => level === namespace[index]));
  const forTables = (tables: TableIdentifier[]): Grant[] =>
    tables.filter((table) => !isInArea(table)).map(tableGrant);
  const needed = [...needs.areas.flatMap(areaGrants), ...forTables(needs.tables)];
  const wanted = [...needed, ...forTables(needs.former)];
  const describe = ({ privilege, namespace, tableName }: Grant): string =>
    `${privilege} on ${[...(namespace ?? [warehouse]), tableName].filter(Boolean).join('.')}`;
  const changes: string[] = [];
  for (const grant of wanted) {
    if (held.some((each) => isSame(each, grant))) continue;
    try {
      await management.put(path, { grant });
      held.push(grant);
      changes.push(`granted ${describe(grant)}`);
    } catch (error) {
      if (!hasCode(error, 'NotFound') || needed.includes(grant)) throw error;
    }
  }
  for (const grant of held.filter(
    (each) => needs.exact && !wanted.some((other) => isSame(each, other)),
  )) {
    await management.post(path, { grant });
    changes.push(`revoked ${describe(grant)}`);
  }
  return changes;
}

export async function deleteHolder({ management, warehouse, name }: Holder): Promise<void> {
  await management.delete(['principals', name]);
  await management.delete(['principal-roles', name]);
  await management.delete(['catalogs', warehouse, 'catalog-roles', name]);
}

function tableGrant({ namespace, name }: TableIdentifier): Grant {
  return { type: 'table', privilege: WRITE, namespace, tableName: name };
}

/** Whoever creates a table gets no right on it, so writing is granted on all that is around it. */
function areaGrants({ namespace, createsTables, createsNamespaces }: Area): Grant[] {
  const privileges = [
    WRITE,
    ...(createsTables ? ['TABLE_CREATE'] : []),
    ...(createsNamespaces ? ['NAMESPACE_CREATE'] : []),
  ];
  return privileges.map((privilege) =>
    namespace.length > 0
      ? { type: 'namespace', privilege, namespace }
      : { type: 'catalog', privilege },
  );
}

function isSame(a: Grant, b: Grant): boolean {
  const partsOf = ({ type, privilege, namespace = [], tableName }: Grant): unknown[] => [
    type,
    privilege,
    namespace,
    tableName,
  ];
  return isDeepStrictEqual(partsOf(a), partsOf(b));
}
