/** One installation, from `helm install` to `helm uninstall`. Each test builds on those before it. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest';
import { startPyIceberg } from '../lab/pyiceberg.ts';
import { s3Properties } from '../lab/s3.ts';
import { connectTopics } from '../runtime/sources/kafka/topics.ts';
import { ROOT } from '../support/built-cli.ts';
import { loginIn, polarisApi } from '../support/polaris-api.ts';
import { pipeline, secret, sink, table } from '../support/specs.ts';
import { PARTITIONS, startLoad } from './load.ts';
import { NAMESPACE, startStack } from './stack.ts';
import { eventually, userOf } from './user.ts';

const SYSTEM = 'frazil-system';
const PIPELINE = 'streamingpipeline/orders';
const PODS = 'frazil.dev/pipeline=orders';
const LEDGER = 'frazil_frazil_e2e.orders_ledger';
const IN_LAKE = { catalogRef: { name: 'lakehouse' } };
const COLUMNS = { id: 'int', kind: 'string' };
const FILTER = "kind = 'order'";

let stack, user, admin, polaris, topics, reader, topic, load;
let hasFailed = false;

beforeAll(async () => {
  stack = await startStack();
  [user, admin] = [NAMESPACE, SYSTEM].map((namespace) => userOf(stack.cluster, namespace));
  polaris = polarisApi(stack.polaris, stack.lake.warehouse);
  reader = await startPyIceberg(s3Properties(stack.s3));
  topics = await connectTopics(stack.brokers.outside);
  topic = await topics.create({ partitions: PARTITIONS });
});

afterAll(async () => {
  await load?.stop();
  await Promise.all([topics?.close(), reader?.stop()]);
  await stack?.stop();
});

beforeEach(() => expect(hasFailed, 'an earlier step failed').toBe(false));

afterEach(async ({ task }) => {
  if (hasFailed || task.result?.state !== 'fail') return;
  hasFailed = true;
  for (const namespace of [SYSTEM, NAMESPACE]) {
    const { items } = await userOf(stack.cluster, namespace).get(
      'pods',
      '--selector=app.kubernetes.io/name=frazil',
    );
    for (const { metadata } of items)
      console.log(metadata.name, (await stack.logs(namespace, metadata.name)).slice(-6000));
  }
});

function helm(command, ...args) {
  const values = [
    '--set',
    `image.tag=${stack.imageTag}`,
    '--set',
    'replicas=2,statusPage.port=0',
    ...args,
  ];
  return stack.cluster.helm([
    command,
    'frazil',
    join(ROOT, 'helm'),
    '--namespace',
    SYSTEM,
    '--wait',
    ...values,
  ]);
}

function namespaceOf(name, labels = {}) {
  return { apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } };
}

function ordersPipeline() {
  const kafka = { bootstrapServers: stack.brokers.inside, topics: [topic], sessionTimeout: '6s' };
  const env = [{ name: 'TEAM_TOKEN', valueFrom: { secretKeyRef: { name: 'team', key: 'token' } } }];
  const spec = {
    transform: { filter: "kind <> 'noise'" },
    checkpoint: { interval: '2s' },
    pod: { env },
  };
  return pipeline({ source: { kafka }, sinks: [sink('orders')], ...spec }, 'orders');
}

const read = async (name) => reader.read((await polaris.table(name)).body['metadata-location']);
const status = async (resource = PIPELINE) => (await user.get(resource)).status;
const podNames = async () => (await user.pods(PODS)).map(({ metadata }) => metadata.name);
const login = async () => loginIn(await user.get('secret', (await status()).principals[0].secret));

/** Waits until the pipeline is ready, and all that has been sent by now has landed. */
async function caughtUp() {
  const { length } = load.expected;
  await user.waitUntilReady(PIPELINE);
  await eventually(async () => (await read('db.orders')).length).toBeGreaterThanOrEqual(length);
}

async function rolls(change) {
  const before = await podNames();
  await change();
  await eventually(async () => (await podNames()).filter((name) => before.includes(name))).toEqual(
    [],
  );
  await caughtUp();
}

async function expectEachOffsetOnce() {
  await eventually(status).toMatchObject({ recordsWritten: load.expected.length, lag: 0 });
  await caughtUp();
  expect((await read('db.orders')).map(({ id }) => id).sort((a, b) => a - b)).toEqual(
    load.expected,
  );

  const reached = Array(PARTITIONS).fill(0);
  for (const row of (await read(LEDGER)).sort((a, b) => a.from_offset - b.from_offset)) {
    expect(Number(row.from_offset)).toBe(reached[row.partition]);
    reached[row.partition] = Number(row.to_offset);
  }
  expect(reached.reduce((sum, offset) => sum + offset)).toBe(load.sent);
}

test('after helm install, resources applied in any order become ready, and rows land', async () => {
  const restricted = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  await stack.cluster.apply(namespaceOf(SYSTEM, restricted), namespaceOf(NAMESPACE, restricted));
  await helm('install');

  await user.apply(ordersPipeline(), secret('team', { token: 'first' }));
  await eventually(() => user.ready(PIPELINE)).toMatchObject({
    status: 'False',
    reason: 'TableNotFound',
  });
  await user.apply(table('orders', COLUMNS, IN_LAKE), table('payments', COLUMNS, IN_LAKE));
  await eventually(() => user.ready(PIPELINE)).toMatchObject({
    message: expect.stringContaining('IcebergCatalog "lakehouse"'),
  });
  await user.apply(...stack.lake.resources);
  await user.waitUntilReady(PIPELINE);

  load = await startLoad(stack.brokers.outside, topic);
  await eventually(async () => (await status()).recordsWritten).toBeGreaterThan(0);
  expect(await read('db.orders')).toContainEqual({ id: 0, kind: 'order' });
  expect((await user.kubectl(['get', PIPELINE])).stdout).toMatch(/orders +True +Ingesting/);
});

test("a pipeline's principal reaches its own tables and no others, and its pods have no other login", async () => {
  const [{ name }] = (await status()).principals;
  const as = await login();
  expect(await polaris.grants(name)).toEqual(
    ['db.orders', LEDGER.replace('ledger', 'dead_letters'), LEDGER].map(
      (each) => `TABLE_WRITE_DATA ${each}`,
    ),
  );
  await user.waitUntilReady('icebergtable/payments');
  expect((await polaris.table('db.orders', { as })).status).toBe(200);
  expect((await polaris.table('db.payments', { as })).status).toBe(403);
  expect((await polaris.table('db.orders', { as, method: 'DELETE' })).status).toBe(403);
  expect((await polaris.manage('principals', { as })).status).toBe(403);

  const [pod] = await user.pods(PODS);
  expect(JSON.stringify(pod.spec)).not.toMatch(/polaris-admin|serviceAccountToken/);
});

test('no reference crosses a namespace', async () => {
  const neighbour = userOf(stack.cluster, 'frazil-neighbour');
  await stack.cluster.apply(namespaceOf('frazil-neighbour'));
  await neighbour.apply(ordersPipeline(), table('other', COLUMNS, IN_LAKE));
  await eventually(() => neighbour.ready(PIPELINE)).toMatchObject({ reason: 'TableNotFound' });
  await eventually(() => neighbour.ready('icebergtable/other')).toMatchObject({
    reason: 'CatalogNotFound',
  });
  await neighbour.apply(stack.lake.resources[0]);
  await eventually(() => neighbour.ready('icebergcatalog/lakehouse')).toMatchObject({
    reason: 'SecretNotFound',
  });

  const elsewhere = { catalogRef: { name: 'lakehouse', namespace: NAMESPACE } };
  await expect(neighbour.apply(table('reach', COLUMNS, elsewhere))).rejects.toThrow(
    'unknown field "namespace"',
  );
  await stack.cluster.kubectl(['delete', 'namespace', 'frazil-neighbour', '--timeout=180s']);
});

test('kubectl scale goes to three pods, and one that is killed is replaced', async () => {
  const [first] = await podNames();
  await user.kubectl(['scale', PIPELINE, '--replicas=3']);
  await caughtUp();
  expect(await status()).toMatchObject({ replicas: 3, readyReplicas: 3, selector: PODS });
  expect(await podNames()).toContain(first);

  await stack.kill(NAMESPACE, first);
  await sleep(1000);
  await caughtUp();
  await user.kubectl(['scale', PIPELINE, '--replicas=1']);
  await caughtUp();
  expect(await podNames()).toHaveLength(1);
  expect(
    new Set((await read(LEDGER)).map(({ writer }) => writer.split('/')[0])).size,
  ).toBeGreaterThanOrEqual(3);
});

test('when the leader is killed another takes over, and an edited filter rolls the pods', async () => {
  const holder = async () => (await admin.get('leases')).items[0].spec.holderIdentity;
  const leader = await holder();
  load.kinds = { order: true, noise: false };
  await stack.kill(SYSTEM, leader.split('_')[0]);
  await caughtUp();
  await rolls(() => user.patch(PIPELINE, { spec: { transform: { filter: FILTER } } }));
  expect(await holder()).not.toBe(leader);

  await eventually(async () => (await user.get('pods', '--selector', PODS)).items).toHaveLength(1);
  load.kinds = { order: true, test: false };
});

test('a column that is added starts to fill', async () => {
  await user.apply(table('orders', { ...COLUMNS, note: 'string' }, IN_LAKE));
  await user.waitUntilReady('icebergtable/orders');
  await eventually(async () =>
    (await read('db.orders')).some(({ id, note }) => note === `n${id}`),
  ).toBe(true);
  expect(await read('db.orders')).toContainEqual({ id: 0, kind: 'order', note: null });
});

test('credentials are rotated on request, and restored if lost; a changed Secret rolls the pods', async () => {
  const logins = [await login()];
  await rolls(() => user.kubectl(['annotate', PIPELINE, 'frazil.dev/rotate-credentials=1']));
  logins.push(await login());
  await rolls(async () =>
    user.kubectl(['delete', 'secret', (await status()).principals[0].secret]),
  );
  logins.push(await login());
  expect(new Set(logins.map(({ clientSecret }) => clientSecret)).size).toBe(3);
  await expect(polaris.table('db.orders', { as: logins[0] })).rejects.toThrow('no token');

  await rolls(() => user.apply(secret('team', { token: 'second' })));
});

test('the API server refuses a bad spec in plain words', async () => {
  const edit = (spec) => user.patch(PIPELINE, { spec });
  await expect(edit({ source: { kafka: { topicPattern: '.*' } } })).rejects.toThrow(
    /topics.*topicPattern|topicPattern.*topics/,
  );
  await expect(edit({ checkpoint: { interval: 'soon' } })).rejects.toThrow('a duration such as');
  await expect(user.patch('icebergtable/orders', { spec: { namespace: 'other' } })).rejects.toThrow(
    /cannot (be )?change/,
  );
});

test('bad SQL shows in status while the old pod goes on, and mending it recovers', async () => {
  await user.patch(PIPELINE, { spec: { transform: { filter: "lowr(kind) = 'order'" } } });
  await eventually(async () => (await status()).conditions).toContainEqual(
    expect.objectContaining({
      type: 'Stalled',
      reason: 'InvalidSpec',
      message: expect.stringMatching(/^spec.transform.filter: .*lowr/),
    }),
  );
  const { recordsWritten } = await status();
  await eventually(async () => (await status()).recordsWritten).toBeGreaterThan(recordsWritten);
  await user.patch(PIPELINE, { spec: { transform: { filter: FILTER } } });
  await caughtUp();
});

test('a wrong password shows in status and nowhere is repeated, and mending it recovers', async () => {
  const { root } = stack.polaris;
  await user.patch('secret/polaris-admin', { stringData: { clientSecret: 'not-the-password' } });
  await eventually(() => user.ready('icebergcatalog/lakehouse')).toMatchObject({
    status: 'False',
    reason: 'AccessDenied',
  });
  const shown = [
    JSON.stringify(
      await user.get(
        'events,configmaps,deployments,icebergcatalogs,icebergtables,streamingpipelines',
      ),
    ),
  ];
  for (const { metadata } of await admin.pods('app.kubernetes.io/name=frazil'))
    shown.push(await stack.logs(SYSTEM, metadata.name));
  for (const { metadata } of await user.pods(PODS))
    shown.push(await stack.logs(NAMESPACE, metadata.name));
  for (const value of ['not-the-password', (await login()).clientSecret]) {
    expect(shown.filter((text) => text.includes(value) || text.includes(btoa(value)))).toEqual([]);
  }
  await user.patch('secret/polaris-admin', { stringData: { clientSecret: root.clientSecret } });
  await user.waitUntilReady('icebergcatalog/lakehouse');
  await caughtUp();
});

test('each replica of the operator serves the status page, with what the pods say', async () => {
  for (const { metadata } of await admin.pods('app.kubernetes.io/name=frazil')) {
    // One of them has been restarted, and so has logged two ports.
    const [, port] = /^.*"url":"http:..127.0.0.1:(\d+)/s.exec(
      await stack.logs(SYSTEM, metadata.name),
    );
    const page = (path) =>
      stack.fetchInPod(SYSTEM, metadata.name, `http://127.0.0.1:${port}${path}`);
    expect(await page('/')).toContain(`/pipelines/${NAMESPACE}/orders`);
    await eventually(() => page(`/pipelines/${NAMESPACE}/orders`)).toMatch(
      /Source[^]*committed[^]*Every offset is accounted for[^]*db\.orders/,
    );
  }
});

test('suspend stops the pods; after all this under load, each offset has landed once', async () => {
  await user.patch(PIPELINE, { spec: { suspend: true } });
  await eventually(() => user.ready(PIPELINE)).toMatchObject({
    status: 'False',
    reason: 'Suspended',
  });
  const { items: left } = await user.get('pods', '--selector', PODS);
  expect(left.filter(({ status: { phase } }) => phase !== 'Succeeded')).toEqual([]);
  await user.patch(PIPELINE, { spec: { suspend: false } });
  await caughtUp();

  await load.stop();
  await expectEachOffsetOnce();
  expect(await status()).toMatchObject({ deadLetters: 0, lastCheckpointTime: expect.any(String) });
  await eventually(() => status('icebergtable/orders')).toMatchObject({
    rows: load.expected.length,
  });
});

test('helm upgrade starts a new operator, which reconciles everything again and writes nothing', async () => {
  const kinds =
    'icebergcatalogs,icebergtables,streamingpipelines,secrets,configmaps,services,deployments,poddisruptionbudgets';
  const versions = async () =>
    (await user.get(kinds)).items.map(
      ({ kind, metadata }) => `${kind}/${metadata.name}@${metadata.resourceVersion}`,
    );
  const holder = async () => (await admin.get('leases')).items[0].spec.holderIdentity;
  const [before, pods] = [await versions(), await podNames()];
  const oldOperators = (await admin.pods('app.kubernetes.io/name=frazil')).map(
    ({ metadata }) => metadata.name,
  );

  await helm('upgrade', '--set', 'logLevel=debug');
  await eventually(async () => ['', ...oldOperators].includes((await holder()).split('_')[0])).toBe(
    false,
  );
  const log = async () => stack.logs(SYSTEM, (await holder()).split('_')[0]);
  for (const kind of ['IcebergCatalog', 'IcebergTable', 'StreamingPipeline']) {
    await eventually(log).toMatch(new RegExp(`"kind":"${kind}".*"result":"ready"`));
  }
  expect([await versions(), await podNames()]).toEqual([before, pods]);
});

test('helm uninstall keeps the resources, and the pods go on', async () => {
  await stack.cluster.helm(['uninstall', 'frazil', '--namespace', SYSTEM, '--wait']);
  await eventually(async () => (await admin.get('pods')).items).toEqual([]);
  await topics.produce(topic, [JSON.stringify({ id: -1, kind: 'order' })]);
  await eventually(async () => (await read('db.orders')).length).toBe(load.expected.length + 1);
  expect((await user.get('icebergcatalogs,icebergtables,streamingpipelines')).items).toHaveLength(
    4,
  );
});

test('deleting everything at once removes the principal and its roles, and no data', async () => {
  await helm('install', '--set', 'replicas=1');
  const [{ name }] = (await status()).principals;
  expect(await polaris.holder(name)).toEqual([200, 200, 200]);

  await user.kubectl([
    'delete',
    'icebergcatalogs,icebergtables,streamingpipelines',
    '--all',
    '--timeout=180s',
  ]);
  expect(await polaris.holder(name)).toEqual([404, 404, 404]);
  const owned = () =>
    user.get(
      'pods,secrets,configmaps,services,deployments,poddisruptionbudgets',
      '--selector',
      PODS,
    );
  await eventually(async () => (await owned()).items).toEqual([]);
  expect(await read('db.orders')).toHaveLength(load.expected.length + 1);
  expect(await read(LEDGER)).not.toEqual([]);
});
