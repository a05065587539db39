import { randomBytes, randomUUID } from 'node:crypto';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { makeCertificates } from './certificates.ts';
import { type ApiClient, apiClient, kubeconfigText } from './kubernetes/access.ts';
import { readWrites, type Write } from './kubernetes/audit.ts';
import {
  AUDIT_LOG,
  prepareApiServer,
  startControllerManager,
  startEtcd,
} from './kubernetes/control-plane.ts';
import { type KubernetesTools, kubernetesTools } from './kubernetes-tools.ts';
import { freePort, LOOPBACK } from './support/ports.ts';
import { scratchFolder } from './support/process.ts';

export interface KubernetesOptions {
  /** Without it, Deployments make no Pods, nothing is collected, and no namespace finishes going. */
  controllerManager?: boolean;
}

export interface Kubernetes extends KubernetesTools, Pick<ApiClient, 'request'> {
  /** The path of a kubeconfig for the user `admin`, who may do everything. */
  kubeconfig: string;
  /** The API server's URL. */
  server: string;
  /** The path of a kubeconfig with the token and namespace of a ServiceAccount that exists. */
  kubeconfigFor(namespace: string, serviceAccount: string): Promise<string>;
  /** Writes the files that a pod of that ServiceAccount has, and gives the variables that name them. */
  podVariablesFor(namespace: string, serviceAccount: string): Promise<Record<string, string>>;
  /** From the audit log. A ServiceAccount's user is `system:serviceaccount:NAMESPACE:NAME`. */
  writes(user?: string): Promise<Write[]>;
  /** Kills the API server and starts it again, with the same data and address. */
  restartApiServer(): Promise<void>;
  stop(): Promise<void>;
}

/** A real control plane, with RBAC. It has no scheduler and no nodes: see kind.ts. */
export async function startKubernetes({
  controllerManager = true,
}: KubernetesOptions = {}): Promise<Kubernetes> {
  const scratch = await scratchFolder('kubernetes');
  const folder = scratch.path;
  const [{ ca, server: tls }, etcd] = await Promise.all([makeCertificates(), startEtcd(folder)]);
  const server = `https://${LOOPBACK}:${await freePort()}`;
  const admin = { server, ca, token: randomBytes(16).toString('hex') };
  const client = apiClient(admin);

  async function tokenFor(namespace: string, serviceAccount: string): Promise<string> {
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${serviceAccount}/token`;
    return (await client.request<{ status: { token: string } }>('POST', path, {})).status.token;
  }

  async function writeKubeconfig(token: string, namespace: string): Promise<string> {
    const path = join(folder, `${randomUUID()}.kubeconfig`);
    await writeFile(path, kubeconfigText({ server, ca, token }, namespace), { mode: 0o600 });
    return path;
  }

  const kubeconfig = await writeKubeconfig(admin.token, 'default');
  const startApiServer = await prepareApiServer({ folder, etcdUrl: etcd.url, tls, admin, client });
  let apiServer = await startApiServer();
  const controllers = controllerManager
    ? await startControllerManager(folder, admin, kubeconfig, client)
    : undefined;

  return {
    ...(await kubernetesTools(kubeconfig)),
    kubeconfig,
    server,
    request: client.request,
    async kubeconfigFor(namespace, serviceAccount) {
      return writeKubeconfig(await tokenFor(namespace, serviceAccount), namespace);
    },
    async podVariablesFor(namespace, serviceAccount) {
      const files = { token: await tokenFor(namespace, serviceAccount), 'ca.crt': ca, namespace };
      const mount = await mkdtemp(join(folder, 'serviceaccount-'));
      for (const [name, text] of Object.entries(files)) await writeFile(join(mount, name), text);
      const { hostname, port } = new URL(server);
      return {
        KUBERNETES_SERVICE_HOST: hostname,
        KUBERNETES_SERVICE_PORT: port,
        FRAZIL_SERVICE_ACCOUNT_FOLDER: mount,
        HOME: mount,
      };
    },
    async writes(user) {
      const all = await readWrites(join(folder, AUDIT_LOG));
      return all.filter((write) => user === undefined || write.user === user);
    },
    async restartApiServer() {
      await apiServer.stop();
      apiServer = await startApiServer();
    },
    async stop() {
      await Promise.all([client.close(), controllers?.stop(), apiServer.stop(), etcd.stop()]);
      await scratch.remove();
    },
  };
}
