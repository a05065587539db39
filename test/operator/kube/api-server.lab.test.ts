import { writeFile } from 'node:fs/promises';
import { KubeConfig } from '@kubernetes/client-node';
import { pino } from 'pino';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { KubeApi } from '../../../operator/kube/api.ts';
import { connectCluster } from '../../../operator/kube/connect.ts';
import { Election } from '../../../operator/kube/leader.ts';
import { Transport } from '../../../operator/kube/transport.ts';
import { Secrets } from '../../../operator/secrets.ts';
import { startKubernetes } from '../../lab/kubernetes.ts';
import { secret } from '../../support/specs.ts';

const log = pino({ level: 'silent' });
const PATIENCE = { timeout: 90_000 };
let cluster, api;

beforeAll(async () => {
  cluster = await startKubernetes({ controllerManager: false });
  const config = new KubeConfig();
  config.loadFromFile(cluster.kubeconfig);
  api = new KubeApi(new Transport(config));
});
afterAll(() => cluster?.stop());

function untilTheEnd() {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  return stop;
}

function candidate(name, identity, through = api) {
  const times = { durationMs: 6000, renewDeadlineMs: 4000, retryMs: 200 };
  return new Election(through, { lease: { namespace: 'default', name }, identity, log, times });
}

test('a cache follows just its namespaces, through a restart of the API server, and holds no Secret’s data', async () => {
  const { cache } = new Secrets(api);
  const create = (namespace, name) =>
    cluster.apply({ ...secret(name, { key: 'hunter2' }), metadata: { namespace, name } });
  const names = () =>
    cache
      .list(undefined)
      .map(({ metadata }) => metadata.name)
      .sort();
  await Promise.all([
    create('default', 'first'),
    create('kube-public', 'second'),
    create('kube-system', 'unwatched'),
  ]);
  await cache.start(api, ['default', 'kube-public'], { log, signal: untilTheEnd().signal });
  expect(names()).toEqual(['first', 'second']);

  await cluster.restartApiServer();
  await cluster.kubectl(['delete', 'secret', 'first']);
  await create('kube-public', 'third');
  await expect.poll(names, PATIENCE).toEqual(['second', 'third']);
  expect(JSON.stringify(cache.list(undefined))).not.toMatch(/hunter2|aHVudGVy/);
});

test('a pod logs in with its token, and takes up the one that replaces it', async () => {
  await cluster.kubectl(['create', 'serviceaccount', 'pod', '--namespace', 'kube-public']);
  const variables = await cluster.podVariablesFor('kube-public', 'pod');
  for (const [name, value] of Object.entries({ ...variables, KUBECONFIG: '' }))
    vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs().useRealTimers());
  const access = await connectCluster();
  const read = () =>
    access.api.get(new Secrets(api).cache.type, { namespace: 'default', name: 'x' });
  expect(access.ownNamespace).toBe('kube-public');
  await expect(read()).rejects.toThrow('User "system:serviceaccount:kube-public:pod" cannot get');

  await writeFile(`${variables.FRAZIL_SERVICE_ACCOUNT_FOLDER}/token`, 'another');
  vi.setSystemTime(Date.now() + 61_000);
  await expect(read()).rejects.toMatchObject({ status: 401 });
});

test('a delete leaves its connection fit for the next request', async () => {
  const { type } = new Secrets(api).cache;
  const absent = { namespace: 'default', name: 'absent' };
  for (let round = 0; round < 10; round++) {
    await api.delete(type, absent);
    expect(await api.get(type, absent)).toBeUndefined();
  }
});

test('of several candidates one leads, and the next follows its release', async () => {
  const { signal } = untilTheEnd();
  const leaders = [];
  const terms = new Map();
  for (const identity of ['a', 'b', 'c']) {
    const election = candidate('handover', identity);
    void election.acquire(signal).then(async (won) => {
      if (!won) return;
      leaders.push(identity);
      const term = terms.set(identity, new AbortController()).get(identity);
      await election.hold(AbortSignal.any([signal, term.signal]));
      if (!signal.aborted) await election.release();
    });
  }
  const lease = () =>
    cluster.request('GET', '/apis/coordination.k8s.io/v1/namespaces/default/leases/handover');
  const heldMs = ({ spec }) => Date.parse(spec.renewTime) - Date.parse(spec.acquireTime);
  await expect.poll(async () => heldMs(await lease()), PATIENCE).toBeGreaterThan(7000);
  expect(leaders).toHaveLength(1);

  terms.get(leaders[0]).abort();
  await expect.poll(() => leaders, PATIENCE).toHaveLength(2);
  expect((await lease()).spec).toMatchObject({ holderIdentity: leaders[1], leaseTransitions: 1 });
});

test('a leader that is cut off gives up before another takes over', async () => {
  const { signal } = untilTheEnd();
  let isCutOff = false;
  const unreliable = {
    create: (...args) => api.create(...args),
    replace: (...args) => api.replace(...args),
    get: (...args) => (isCutOff ? Promise.reject(new Error('unreachable')) : api.get(...args)),
  };
  const first = candidate('cut-off', 'first', unreliable);
  await first.acquire(signal);
  isCutOff = true;
  const order = [];
  await Promise.all([
    first.hold(signal).then((ending) => order.push(ending)),
    candidate('cut-off', 'second')
      .acquire(signal)
      .then(() => order.push('taken over')),
  ]);
  expect(order).toEqual(['lost', 'taken over']);
});
