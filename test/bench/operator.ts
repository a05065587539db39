/**
 * `npm run bench:operator`: 200 pipelines under the image's operator, and with `--against-release` under
 * the release's too. It exits with 1 if a target is missed.
 */
import assert from 'node:assert';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatTable } from '../../cli/output.ts';
import { buildImage } from '../lab/image.ts';
import { startKubernetes } from '../lab/kubernetes.ts';
import { startPolaris } from '../lab/polaris.ts';
import { startS3 } from '../lab/s3.ts';
import { startChild } from '../lab/support/process.ts';
import { releaseCli } from '../promises/release.ts';
import { ROOT } from '../support/built-cli.ts';
import { eventually } from '../support/eventually.ts';
import { newLake } from '../support/lake.ts';
import { pipeline, sink, table } from '../support/specs.ts';
import { usageOf } from './measure.ts';

const PIPELINES = Number(process.env.FRAZIL_BENCH_PIPELINES ?? 200);
const IDLE_SECONDS = 75;
const MEMORY_MIB = 200;
const OPERATOR = 'system:serviceaccount:default:frazil';
const POD_ADDRESS = '127.0.200.1';
const OPERATOR_ADDRESS = '127.0.200.2';
const PODS = '/api/v1/namespaces/default/pods';

/** No machine here could run that many pods, so one server answers for them all. */
async function startPodStandIn() {
  const report = JSON.stringify({
    lag: 0,
    ledger: { written: 1, deadLettered: 0, time: new Date() },
  });
  const server = createServer((_, response) => response.end(report));
  await once(server.listen(9090, POD_ADDRESS), 'listening');
  return { stop: () => server.close().closeAllConnections() };
}

/** The image's Node and files, with the chart's arguments and variables, as a plain process. */
async function startOperator(cluster, { root }, { cli, isRelease = false }) {
  const deployment = '/apis/apps/v1/namespaces/default/deployments/frazil';
  const [{ args, env }] = (await cluster.request('GET', deployment)).spec.template.spec.containers;
  const command = {
    program: `${root}/usr/local/bin/node`,
    args: [cli, ...args],
    env: {
      ...Object.fromEntries(env.map(({ name, value }) => [name, value])),
      FRAZIL_LISTEN_HOST: OPERATOR_ADDRESS,
      // The release looks for a pod's token in one place alone, and loads the same code either way.
      ...(isRelease
        ? { KUBECONFIG: await cluster.kubeconfigFor('default', 'frazil') }
        : await cluster.podVariablesFor('default', 'frazil')),
    },
  };
  const operator = startChild(command, 'ignore');
  await eventually(async () => assert((await fetch(`http://${OPERATOR_ADDRESS}:9090/readyz`)).ok));
  return operator;
}

async function markPodsReady(cluster) {
  const { items } = await cluster.request(
    'GET',
    `${PODS}?labelSelector=frazil.dev/pipeline&fieldSelector=status.phase=Pending`,
  );
  for (const pod of items) {
    const state = { running: { startedAt: new Date() } };
    const container = {
      name: 'pipeline',
      ready: true,
      restartCount: 0,
      image: 'frazil:test',
      imageID: '',
      state,
    };
    const conditions = [{ type: 'Ready', status: 'True' }];
    const status = {
      ...pod.status,
      phase: 'Running',
      podIP: POD_ADDRESS,
      conditions,
      containerStatuses: [container],
    };
    await cluster.request('PUT', `${PODS}/${pod.metadata.name}/status`, {
      apiVersion: 'v1',
      kind: 'Pod',
      ...pod,
      status,
    });
  }
}

async function countReady(cluster) {
  const { items } = await cluster.request(
    'GET',
    '/apis/frazil.dev/v1alpha1/namespaces/default/streamingpipelines',
  );
  return items.filter(
    ({ status }) => status?.conditions?.[0].status === 'True' && status.recordsWritten === 1,
  ).length;
}

/** Each run has a cluster and a catalog of its own. */
async function run(image, build) {
  const [cluster, s3, pods] = await Promise.all([startKubernetes(), startS3(), startPodStandIn()]);
  const polaris = await startPolaris({ s3 });
  let operator;
  try {
    const values = 'image.tag=test,statusPage.port=0';
    await cluster.helm(['install', 'frazil', `${ROOT}/helm`, '--set', values]);
    operator = await startOperator(cluster, image, build);
    const { pid } = operator.process;
    const names = Array.from({ length: PIPELINES }, (_, index) => `p${index}`);
    const resources = names.flatMap((name) => [
      table(name, { id: 'long' }),
      pipeline({ sinks: [sink(name)] }, name),
    ]);

    const started = performance.now();
    await cluster.apply(...(await newLake(polaris, s3, 'lake')).resources, ...resources);
    for (let ready = 0; ready < PIPELINES; ready = await countReady(cluster)) {
      if (performance.now() - started > 900_000)
        throw new Error(`only ${ready} pipelines became ready`);
      console.error(`${ready} ready`);
      await sleep(5000);
      await markPodsReady(cluster);
    }
    const seconds = (performance.now() - started) / 1000;
    await sleep(5000);

    const [before, written] = [usageOf(pid), (await cluster.writes(OPERATOR)).length];
    await sleep(IDLE_SECONDS * 1000);
    const after = usageOf(pid);
    const idle = (await cluster.writes(OPERATOR)).slice(written);
    const others = idle.filter(({ resource }) => resource !== 'leases').length;
    return {
      seconds,
      cpuSeconds: before.cpuSeconds,
      peakMiB: after.peakMiB,
      nowMiB: after.nowMiB,
      millicores: (1000 * (after.cpuSeconds - before.cpuSeconds)) / IDLE_SECONDS,
      leases: idle.length - others,
      others,
    };
  } finally {
    for (const server of [operator, pods, polaris, cluster, s3]) await server?.stop();
  }
}

const MEASURES = [
  ['seconds', `Seconds until ${PIPELINES} pipelines are ready`, ''],
  ['cpuSeconds', "The operator's CPU seconds until then", ''],
  ['peakMiB', 'Peak MiB', `under ${MEMORY_MIB}`],
  ['nowMiB', 'MiB at the end', ''],
  ['millicores', 'Millicores when idle', ''],
  ['leases', `Writes to the Lease in ${IDLE_SECONDS} idle seconds`, ''],
  ['others', 'Other writes', 'none'],
];

const image = await buildImage();
const today = await run(image, { cli: `${image.root}/opt/frazil/dist/cli/main.js` });
const release =
  process.argv.includes('--against-release') &&
  (await run(image, { cli: await releaseCli(), isRelease: true }));
const rows = MEASURES.map(([key, title, target]) => [
  title,
  Math.round(today[key]),
  target,
  ...(release
    ? [Math.round(release[key]), release[key] ? (today[key] / release[key]).toFixed(2) : '']
    : []),
]);
console.log(
  formatTable(['Measure', 'Result', 'Target', ...(release ? ['Release', 'Ratio'] : [])], rows),
);
process.exitCode = today.peakMiB < MEMORY_MIB && today.others === 0 ? 0 : 1;
