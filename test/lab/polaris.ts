import { randomBytes } from 'node:crypto';
import { ALL_ROLES, type ClientCredentials, provision } from './polaris/client.ts';
import { startOpenS3Gate } from './polaris/s3-gate.ts';
import { type StandInOptions, startStandIn } from './polaris/stand-in.ts';
import { type S3, s3Properties } from './s3.ts';

export interface PolarisOptions extends StandInOptions {
  /** Uses the stand-in even when a real server is named. Setting a lifetime does so too. */
  standIn?: boolean;
}

export interface CatalogOptions {
  /** Turns vending off. On a real server, which has no STS in the lab, it is always off. */
  stsUnavailable?: boolean;
  /** The S3 endpoint that clients are told, such as a fault proxy in front of `s3Endpoint`. */
  endpoint?: string;
  properties?: Record<string, string>;
}

export interface PolarisCatalog extends ClientCredentials {
  /** The catalog's name, and so its prefix. */
  warehouse: string;
  /** Its base location, `s3://bucket/warehouse`. */
  location: string;
  vendsCredentials: boolean;
  /** The catalog properties with which Iceberg Java and PyIceberg reach it and its storage. */
  clientProperties: Record<string, string>;
}

export interface Polaris {
  /** Ends in /api/catalog. */
  uri: string;
  /** Ends in /api/management. */
  managementUri: string;
  root: ClientCredentials;
  isStandIn: boolean;
  /** The S3 endpoint for clients. Vended credentials work only there. */
  s3Endpoint: string;
  /** A `storageConfigInfo` for the lab's S3, for a test that makes a catalog itself. */
  storageConfig(options?: CatalogOptions): Record<string, unknown>;
  /** A new catalog on a new bucket, and a principal with every right on it. */
  createCatalog(options?: CatalogOptions): Promise<PolarisCatalog>;
  stop(): Promise<void>;
}

/** The server that FRAZIL_TEST_POLARIS_URI names, or else the stand-in. */
export async function startPolaris(options: PolarisOptions): Promise<Polaris> {
  const { s3, standIn, tokenSeconds, credentialSeconds } = options;
  const realUri = process.env.FRAZIL_TEST_POLARIS_URI;
  const isStandIn = !realUri || Boolean(standIn || tokenSeconds || credentialSeconds);
  const server = isStandIn ? await startStandIn(options) : await realServer(realUri, s3);
  const polaris: Polaris = {
    uri: `${server.origin}/api/catalog`,
    managementUri: `${server.origin}/api/management`,
    root: server.root,
    isStandIn,
    s3Endpoint: server.s3Endpoint,
    storageConfig: ({ stsUnavailable = false, endpoint = server.s3Endpoint } = {}) => ({
      storageType: 'S3',
      endpoint,
      ...('endpointInternal' in server && { endpointInternal: server.endpointInternal }),
      pathStyleAccess: true,
      region: s3.region,
      stsUnavailable: stsUnavailable || !isStandIn,
    }),
    createCatalog: (catalogOptions = {}) => createCatalog(polaris, s3, catalogOptions),
    stop: server.stop,
  };
  return polaris;
}

async function realServer(uri: string, s3: S3) {
  const credential = /^([^:]+):(.+)$/.exec(process.env.FRAZIL_TEST_POLARIS_CREDENTIAL ?? '');
  const [, clientId, clientSecret] = credential ?? [];
  if (!clientId || !clientSecret) {
    throw new Error('FRAZIL_TEST_POLARIS_URI needs FRAZIL_TEST_POLARIS_CREDENTIAL, as id:secret');
  }
  const gate = await startOpenS3Gate(s3);
  return {
    origin: uri.replace(/(\/api\/(catalog|management)(\/v1)?)?\/*$/, ''),
    root: { clientId, clientSecret },
    s3Endpoint: s3.endpoint,
    endpointInternal: gate.url,
    stop: gate.stop,
  };
}

async function createCatalog(
  polaris: Polaris,
  s3: S3,
  options: CatalogOptions,
): Promise<PolarisCatalog> {
  const name = `lab-${randomBytes(6).toString('hex')}`;
  const location = `s3://${name}/warehouse`;
  const storage = polaris.storageConfig(options);
  await s3.createBucket(name);
  const { clientId, clientSecret } = await provision(polaris, {
    name,
    properties: { 'default-base-location': location, ...options.properties },
    storageConfigInfo: { ...storage, allowedLocations: [location] },
  });
  const vendsCredentials = !storage.stsUnavailable;
  const clientProperties = {
    type: 'rest',
    uri: polaris.uri,
    warehouse: name,
    'oauth2-server-uri': `${polaris.uri}/v1/oauth/tokens`,
    credential: `${clientId}:${clientSecret}`,
    scope: ALL_ROLES,
    // PyIceberg asks for vending unless this is empty, and a catalog that has none refuses.
    'header.X-Iceberg-Access-Delegation': vendsCredentials ? 'vended-credentials' : '',
    ...(vendsCredentials ? { 's3.region': s3.region } : s3Properties(s3)),
  };
  return { warehouse: name, location, clientId, clientSecret, vendsCredentials, clientProperties };
}
