import { generateKeyPairSync } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { KeyPair } from '../certificates.ts';
import { freePort, LOOPBACK } from '../support/ports.ts';
import { type Child, startServer } from '../support/process.ts';
import type { Access, ApiClient } from './access.ts';
import { AUDIT_POLICY } from './audit.ts';
import { etcdBinary, kubernetesBinary } from './binaries.ts';

export const AUDIT_LOG = 'audit.log';

const CONTROLLERS = [
  ...['deployment', 'replicaset', 'job', 'cronjob', 'disruption'],
  ...['garbagecollector', 'namespace', 'serviceaccount', 'root-ca-cert-publisher'],
];

const flags = (values: Record<string, string | number | boolean>) =>
  Object.entries(values).map(([name, value]) => `--${name}=${value}`);

async function fileIn(folder: string, name: string, content: string | Buffer): Promise<string> {
  await writeFile(join(folder, name), content);
  return join(folder, name);
}

export async function startEtcd(folder: string): Promise<Child & { url: string }> {
  const url = `http://${LOOPBACK}:${await freePort()}`;
  const peerUrl = `http://${LOOPBACK}:${await freePort()}`;
  const args = flags({
    'data-dir': join(folder, 'etcd'),
    'listen-client-urls': url,
    'advertise-client-urls': url,
    'listen-peer-urls': peerUrl,
    'initial-advertise-peer-urls': peerUrl,
    'initial-cluster': `default=${peerUrl}`,
    'unsafe-no-fsync': true,
    logger: 'zap',
    'log-level': 'warn',
  });
  const etcd = await startServer({
    name: 'etcd',
    command: { program: await etcdBinary(), args },
    folder,
    isReady: async () => (await fetch(`${url}/health`)).ok,
  });
  return { ...etcd, url };
}

export interface ApiServerOptions {
  folder: string;
  etcdUrl: string;
  tls: KeyPair;
  admin: Access;
  client: ApiClient;
}

/** Returns what starts the API server, each time with the same address and keys. */
export async function prepareApiServer(options: ApiServerOptions): Promise<() => Promise<Child>> {
  const { folder, etcdUrl, tls, admin, client } = options;
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const pem = privateKey.export({ type: 'sec1', format: 'pem' });
  const signingKey = await fileIn(folder, 'service-accounts.key', pem);
  const tokens = `${admin.token},admin,admin,system:masters\n`;
  const args = flags({
    'etcd-servers': etcdUrl,
    'bind-address': LOOPBACK,
    'advertise-address': LOOPBACK,
    'secure-port': new URL(admin.server).port,
    // Endpoints may not name a loopback address.
    'endpoint-reconciler-type': 'none',
    'service-cluster-ip-range': '10.96.0.0/16',
    'tls-cert-file': await fileIn(folder, 'server.crt', tls.cert),
    'tls-private-key-file': await fileIn(folder, 'server.key', tls.key),
    'token-auth-file': await fileIn(folder, 'tokens.csv', tokens),
    'authorization-mode': 'RBAC',
    'service-account-issuer': admin.server,
    'service-account-key-file': signingKey,
    'service-account-signing-key-file': signingKey,
    'audit-policy-file': await fileIn(folder, 'audit.json', JSON.stringify(AUDIT_POLICY)),
    'audit-log-path': join(folder, AUDIT_LOG),
    'audit-log-maxsize': 0,
    // Its bookkeeping is much of an idle server's work.
    'enable-priority-and-fairness': false,
  });
  const command = { program: await kubernetesBinary('kube-apiserver'), args };
  const isReady = async () => {
    await client.request('GET', '/readyz');
    return Boolean(await client.request('GET', '/api/v1/namespaces/default'));
  };
  return () => startServer({ name: 'kube-apiserver', command, folder, isReady });
}

export async function startControllerManager(
  folder: string,
  { ca }: Access,
  kubeconfig: string,
  client: ApiClient,
): Promise<Child> {
  const args = flags({
    kubeconfig,
    controllers: CONTROLLERS.join(','),
    // Each controller acts, and shows in the audit log, as itself.
    'use-service-account-credentials': true,
    'leader-elect': false,
    'secure-port': 0,
    'root-ca-file': await fileIn(folder, 'ca.crt', ca),
    'kube-api-qps': 200,
    'kube-api-burst': 400,
  });
  return startServer({
    name: 'kube-controller-manager',
    command: { program: await kubernetesBinary('kube-controller-manager'), args },
    folder,
    isReady: async () =>
      Boolean(await client.request('GET', '/api/v1/namespaces/default/serviceaccounts/default')),
  });
}
