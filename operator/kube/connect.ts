import { KubeConfig } from '@kubernetes/client-node';
import { KubeApi } from './api.ts';
import { Transport } from './transport.ts';

export interface ClusterAccess {
  api: KubeApi;
  /** That of the kubeconfig's context, which in a pod is the pod's own. */
  ownNamespace: string;
}

export function connectCluster(): ClusterAccess {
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
