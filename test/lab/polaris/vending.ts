import { randomBytes } from 'node:crypto';
import { illegal } from './api.ts';
import type { Loaded } from './metadata-store.ts';
import { NAMESPACE_SEPARATOR, type Properties, type Table } from './model.ts';
import { asFolder, writePaths } from './rules.ts';

export type Access = 'read' | 'write';

/** What STS would have issued. */
export interface Lease {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken: string;
  expiresAt: number;
  access: Access;
  /** Each is `s3://bucket/path/`. */
  folders: string[];
}

interface StorageCredential {
  prefix: string;
  config: Properties;
}

/** Issues credentials for one table at a time. s3-gate.ts holds their users to them. */
export class Vendor {
  readonly leases = new Map<string, Lease>();
  readonly #latest = new Map<string, Lease>();
  readonly #lifetimeMs: number;

  constructor(lifetimeSeconds: number) {
    this.#lifetimeMs = lifetimeSeconds * 1000;
  }

  vend(
    table: Table,
    { location, properties }: Loaded,
    access: Access,
  ): StorageCredential | undefined {
    const { storageType, stsUnavailable } = table.parent.catalog.storage;
    if (storageType === 'FILE') return undefined;
    if (storageType !== 'S3' || stsUnavailable) throw illegal('This catalog vends no credentials');
    const lease = this.#lease(access, [location, ...writePaths(properties)].map(asFolder));
    return {
      prefix: location,
      config: {
        's3.access-key-id': lease.accessKeyId,
        's3.secret-access-key': lease.secretAccessKey,
        's3.session-token': lease.sessionToken,
        's3.session-token-expires-at-ms': String(lease.expiresAt),
      },
    };
  }

  /** Like Polaris, hands out the same credentials until they are half spent. */
  #lease(access: Access, folders: string[]): Lease {
    const scope = JSON.stringify([access, folders]);
    const latest = this.#latest.get(scope);
    if (latest && latest.expiresAt - Date.now() > this.#lifetimeMs / 2) return latest;
    const lease = {
      accessKeyId: `VENDED${randomBytes(8).toString('hex').toUpperCase()}`,
      secretAccessKey: randomBytes(20).toString('hex'),
      sessionToken: randomBytes(32).toString('base64'),
      expiresAt: Date.now() + this.#lifetimeMs,
      access,
      folders,
    };
    this.leases.set(lease.accessKeyId, lease);
    this.#latest.set(scope, lease);
    return lease;
  }
}

/** What Polaris adds to a table that it loads or creates. */
export function storageSettings(table: Table, vended: StorageCredential | undefined): object {
  const { endpoint, region, pathStyleAccess } = table.parent.catalog.storage;
  const config = {
    's3.endpoint': endpoint,
    's3.path-style-access': pathStyleAccess ? 'true' : undefined,
    'client.region': region,
  };
  if (!vended) return { config };
  const { catalog, levels } = table.parent;
  const path = [
    ...['v1', catalog.entity.name, 'namespaces', levels.join(NAMESPACE_SEPARATOR)],
    ...['tables', table.name, 'credentials'],
  ];
  const refresh = { 'client.refresh-credentials-endpoint': path.map(encodeURIComponent).join('/') };
  return { config: { ...config, ...vended.config, ...refresh }, 'storage-credentials': [vended] };
}
