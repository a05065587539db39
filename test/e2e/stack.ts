import type { ClientCredentials } from '../lab/polaris/client.ts';
import type { S3Access } from '../lab/s3.ts';

/** Where the suite's pipelines, and any development stack, live. */
export const NAMESPACE = 'frazil-e2e';

/** A cluster that can run the image, with a broker, a Polaris and a store that its pods can reach. */
export interface Stack {
  cluster: { kubectl; helm; apply };
  imageTag: string;
  /** As pods reach them, and as the suite does. */
  brokers: { inside: string[]; outside: string[] };
  /** These two are as the suite reaches them. */
  polaris: { uri: string; managementUri: string; root: ClientCredentials };
  s3: S3Access;
  lake: { warehouse: string; resources: object[] };
  /** Ends a pod's process with no warning. */
  kill(namespace: string, pod: string): unknown;
  /** Gets a URL as the pod itself would. */
  fetchInPod(namespace: string, pod: string, url: string): Promise<string>;
  logs(namespace: string, pod: string): string | Promise<string>;
  stop(): Promise<void>;
}

/** The cluster that FRAZIL_E2E_KUBECONFIG names, or else the lab's. */
export async function startStack(): Promise<Stack> {
  const kubeconfig = process.env.FRAZIL_E2E_KUBECONFIG;
  if (kubeconfig) return (await import('./cluster-stack.ts')).startClusterStack(kubeconfig);
  return (await import('./lab-stack.ts')).startLabStack();
}
