/** The cluster that the suite shares, with the chart's development stack on it. */
import { kubernetesTools } from '../lab/kubernetes-tools.ts';
import { startPyIceberg } from '../lab/pyiceberg.ts';
import { openStore, s3Properties } from '../lab/s3.ts';
import { DEV_KAFKA_PORT } from '../lab/support/ports.ts';
import { connectTopics } from '../runtime/sources/kafka/topics.ts';
import { ROOT } from '../support/built-cli.ts';
import { newLake } from '../support/lake.ts';
import { loginIn, polarisApi } from '../support/polaris-api.ts';
import { startCluster } from './cluster.ts';
import { forward } from './forward.ts';
import { userOf } from './user.ts';

/** Holds the development stack and the operator, and so the examples, whose short names lead there. */
export const SYSTEM = 'frazil';
export const OPERATORS = 'app.kubernetes.io/component=operator';
/** As pods in any namespace reach them. */
export const BROKERS = [`kafka.${SYSTEM}:9092`];
/** A command in the pod `kafka-0`, to be followed by a topic. */
export const PRODUCER = [
  '/opt/kafka/bin/kafka-console-producer.sh',
  '--bootstrap-server',
  'kafka:9092',
  '--topic',
];
/** What a container needs in the suite's namespaces. */
export const RESTRICTED = {
  runAsNonRoot: true,
  allowPrivilegeEscalation: false,
  capabilities: { drop: ['ALL'] },
  seccompProfile: { type: 'RuntimeDefault' },
};

export let stack: Awaited<ReturnType<typeof connect>>;
const stops = [];

export async function startStack() {
  const cluster = await startCluster();
  stops.push(cluster.stop);
  const tools = await kubernetesTools(cluster.kubeconfig);
  await tools.apply(restrictedNamespace(SYSTEM));
  const { registry, ...images } = cluster.images;
  const values = {
    dev: { enabled: true, images },
    replicas: 0,
    crds: { install: false },
    rbac: { aggregate: false },
  };
  // A release of their own lets the servers outlive the operator's.
  await tools
    .helm(
      [
        'install',
        'servers',
        `${ROOT}/helm`,
        '--namespace',
        SYSTEM,
        '--values=-',
        '--wait',
        '--wait-for-jobs',
        '--timeout=15m',
      ],
      { stdin: JSON.stringify(values) },
    )
    .catch(async (cause) => {
      throw new Error(await userOf(tools, SYSTEM).describe(), { cause });
    });
  stack = await connect({ ...cluster, registryImage: registry }, tools);
}

export async function stopStack() {
  for (const stop of stops.splice(0).reverse()) await stop();
}

function restrictedNamespace(name) {
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  return { apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } };
}

async function connect({ kubeconfig, onNode, registryImage }, tools) {
  const admin = userOf(tools, SYSTEM);
  async function reach(service, port, localPort = undefined) {
    const { address, stop } = await forward(kubeconfig, {
      namespace: SYSTEM,
      target: `service/${service}`,
      port,
      localPort,
    });
    stops.push(stop);
    return address;
  }
  const login = async (name) => loginIn(await admin.get('secret', name));
  const brokers = [await reach('kafka', DEV_KAFKA_PORT, DEV_KAFKA_PORT)];
  const api = `http://${await reach('polaris', 8181)}/api`;
  const polaris = {
    uri: `${api}/catalog`,
    managementUri: `${api}/management`,
    root: await login('polaris-admin'),
  };
  const region = 'us-east-1';
  const s3 = openStore({
    endpoint: `http://${await reach('minio', 9000)}`,
    region,
    ...(await login('s3')),
  });
  const [topics, reader] = await Promise.all([
    connectTopics(brokers),
    startPyIceberg(s3Properties(s3)),
  ]);
  stops.push(s3.close, topics.close, reader.stop);

  /** A warehouse's tables, as Polaris's root loads them and PyIceberg reads them. */
  function warehouseOf(warehouse) {
    const calls = polarisApi(polaris, warehouse);
    const load = async (table) => (await calls.table(table)).body;
    return {
      ...calls,
      load,
      read: async (table) => reader.read((await load(table))['metadata-location']),
    };
  }

  return {
    ...{ admin, brokers, polaris, s3, topics, registryImage },
    ...{ onNode, reach, login, warehouseOf },
    reachOperator: (port, localPort = undefined) =>
      forward(kubeconfig, { namespace: SYSTEM, target: 'deployment/frazil', port, localPort }),
    /** Has `stop` called at the end, while the servers are still there. */
    onStop: (stop) => void stops.push(stop),

    /** Installs or upgrades the operator's release. */
    helm: (command, values, chart = `${ROOT}/helm`) =>
      tools.helm([
        ...command.split(' '),
        'frazil',
        chart,
        '--namespace',
        SYSTEM,
        '--wait',
        '--timeout=10m',
        '--set',
        values,
      ]),
    uninstall: () => tools.helm(['uninstall', 'frazil', '--namespace', SYSTEM, '--wait']),

    async newUser(namespace) {
      await tools.apply(restrictedNamespace(namespace));
      return userOf(tools, namespace);
    },

    /** The resources of a catalog `lake` in a warehouse of its own. Its pods have only vended credentials. */
    async newLake() {
      const storageConfig = () => ({
        endpoint: `http://minio.${SYSTEM}:9000`,
        region,
        pathStyleAccess: true,
      });
      const uri = `http://polaris.${SYSTEM}:8181/api/catalog`;
      const lake = await newLake({ uri, root: polaris.root, storageConfig }, s3, 'lake');
      return { ...lake, ...warehouseOf(lake.warehouse) };
    },

    /** Ends a pod's process with no warning. The kubelet starts it again. */
    async kill({ status }) {
      const id = status.containerStatuses[0].containerID.replace('containerd://', '');
      await onNode('ctr', '--namespace=k8s.io', 'tasks', 'kill', '--signal=SIGKILL', id);
    },
  };
}
