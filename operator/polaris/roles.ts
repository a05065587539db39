/** A principal's way to its tables: a principal role and a catalog role, both of its own name. */
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { formatIdentifier, type TableIdentifier } from '../../iceberg/catalog/catalog.ts';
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

export interface Needs {
  tables: TableIdentifier[];
  /** Tables that are no longer in the spec, but that a takeover may still publish to. They may be gone. */
  former: TableIdentifier[];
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
  const wanted = [...needs.tables, ...needs.former];
  const changes: string[] = [];
  for (const table of wanted) {
    if (held.some((grant) => covers(grant, table))) continue;
    const grant = {
      type: 'table',
      privilege: WRITE,
      namespace: table.namespace,
      tableName: table.name,
    };
    try {
      await management.put(path, { grant });
      held.push(grant);
      changes.push(`granted ${WRITE} on ${formatIdentifier(table)}`);
    } catch (error) {
      if (!hasCode(error, 'NotFound') || needs.tables.includes(table)) throw error;
    }
  }
  const surplus = held.filter(
    (grant) => needs.exact && !wanted.some((table) => covers(grant, table)),
  );
  for (const grant of surplus) {
    await management.post(path, { grant });
    const target = [...(grant.namespace ?? [warehouse]), grant.tableName].filter(Boolean).join('.');
    changes.push(`revoked ${grant.privilege} on ${target}`);
  }
  return changes;
}

export async function deleteHolder({ management, warehouse, name }: Holder): Promise<void> {
  await management.delete(['principals', name]);
  await management.delete(['principal-roles', name]);
  await management.delete(['catalogs', warehouse, 'catalog-roles', name]);
}

function covers(grant: Grant, { namespace, name }: TableIdentifier): boolean {
  const isTable = grant.type === 'table' && grant.tableName === name;
  return isTable && grant.privilege === WRITE && isDeepStrictEqual(grant.namespace, namespace);
}
