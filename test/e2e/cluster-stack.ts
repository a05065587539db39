import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { kubernetesTools } from '../lab/kubernetes-tools.ts';
import { kubernetesBinary } from '../lab/kubernetes/binaries.ts';
import { LOOPBACK } from '../lab/support/ports.ts';
import { startChild } from '../lab/support/process.ts';
import { ROOT } from '../support/built-cli.ts';
import { loginIn } from '../support/polaris-api.ts';
import { NAMESPACE, type Stack } from './stack.ts';
import { userOf } from './user.ts';

/** The broker advertises its port, so these cannot be chosen freely. */
const FORWARDS = { kafka: 19_092, polaris: 8181, minio: 9000 };

async function forward(kubeconfig, service, port) {
  const args = [
    ...['--kubeconfig', kubeconfig, '--namespace', NAMESPACE],
    ...['port-forward', `--address=${LOOPBACK}`, `service/${service}`, String(port)],
  ];
  const program = await kubernetesBinary('kubectl');
  const child = startChild({ program, args }, ['ignore', 'pipe', 'inherit']);
  // Its first line says that the port is its own, and not some other server's.
  const failure = await Promise.race([
    once(child.process.stdout, 'data').then(() => ''),
    child.ended,
  ]);
  if (failure) throw new Error(`the port-forward to ${service} ${failure}`);
  child.process.stdout.resume();
  return child;
}

/** The chart's development stack, on a cluster that has the image `frazil:test`. */
export async function startClusterStack(kubeconfig): Promise<Stack> {
  const cluster = await kubernetesTools(kubeconfig);
  const user = userOf(cluster, NAMESPACE);
  // This release is only for its servers: the suite installs the operator and the CRDs itself.
  await cluster.helm([
    ...['install', 'servers', `${ROOT}/helm`, '--namespace', NAMESPACE, '--create-namespace'],
    ...['--set', 'dev.enabled=true,replicas=0,crds.install=false,rbac.aggregate=false'],
    ...['--wait', '--wait-for-jobs', '--timeout=15m'],
  ]);
  const forwards = await Promise.all(
    Object.entries(FORWARDS).map(([service, port]) => forward(kubeconfig, service, port)),
  );
  const [root, keys] = await Promise.all(
    ['polaris-admin', 's3'].map(async (name) => loginIn(await user.get('secret', name))),
  );
  const api = `http://${LOOPBACK}:${FORWARDS.polaris}/api`;
  const catalog = parse(readFileSync(`${ROOT}/examples/catalog.yaml`, 'utf8'));
  // The operator runs in another namespace, where the short names mean nothing.
  catalog.spec.uri = `http://polaris.${NAMESPACE}:${FORWARDS.polaris}/api/catalog`;
  catalog.spec.storage.s3.endpoint = `http://minio.${NAMESPACE}:${FORWARDS.minio}`;
  const kubectlIn = (namespace, ...args) => cluster.kubectl(['--namespace', namespace, ...args]);

  return {
    cluster,
    imageTag: 'test',
    brokers: { inside: ['kafka:9092'], outside: [`${LOOPBACK}:${FORWARDS.kafka}`] },
    polaris: { uri: `${api}/catalog`, managementUri: `${api}/management`, root },
    s3: { endpoint: `http://${LOOPBACK}:${FORWARDS.minio}`, region: 'us-east-1', ...keys },
    lake: { warehouse: catalog.spec.warehouse, resources: [catalog] },
    kill: (namespace, pod) =>
      kubectlIn(namespace, 'delete', 'pod', pod, '--force', '--grace-period=0'),
    async fetchInPod(namespace, pod, url) {
      const script = 'fetch(process.argv[1]).then((answer) => answer.text()).then(console.log)';
      return (await kubectlIn(namespace, 'exec', pod, '--', 'node', '-e', script, url)).stdout;
    },
    logs: async (namespace, pod) => (await kubectlIn(namespace, 'logs', pod)).stdout,
    stop: async () => void (await Promise.all(forwards.map((child) => child.stop()))),
  };
}
