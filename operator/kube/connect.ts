import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { KubeApi } from './api.ts';
import { SERVICE_ACCOUNT_FOLDER, ServiceAccount } from './service-account.ts';
import { Transport } from './transport.ts';

export interface ClusterAccess {
  api: KubeApi;
  /** That of the kubeconfig's context, which in a pod is the pod's own. */
  ownNamespace: string;
}

export async function connectCluster(): Promise<ClusterAccess> {
  const { KUBECONFIG, HOME = '', FRAZIL_SERVICE_ACCOUNT_FOLDER: folder } = process.env;
  const hasKubeconfig = Boolean(KUBECONFIG) || existsSync(join(HOME, '.kube', 'config'));
  const account = hasKubeconfig
    ? undefined
    : ServiceAccount.find(process.env, folder ?? SERVICE_ACCOUNT_FOLDER);
  if (account)
    return {
      api: new KubeApi(new Transport(account)),
      ownNamespace: account.namespace ?? 'default',
    };

  // It loads a class for every kind that Kubernetes has, which takes some 30 MiB.
  const { KubeConfig } = await import('@kubernetes/client-node');
  const config = new KubeConfig();
  config.loadFromDefault();
  // With nothing to load, client-node would send requests to whatever listens on this port.
  if (config.getCurrentCluster()?.server === 'http://localhost:8080') {
    throw new Error('there is no kubeconfig, and this is not a pod with a service account token');
  }
  return {
    api: new KubeApi(new Transport(config)),
    ownNamespace: config.getContextObject(config.getCurrentContext())?.namespace ?? 'default',
  };
}
