import { readFileSync } from 'node:fs';
import type { V1Pod } from '@kubernetes/client-node';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { buildImage } from './image.ts';
import { type Kubelet, startKubelet } from './kubelet.ts';
import { type Kubernetes, startKubernetes } from './kubernetes.ts';
import { isRunning } from './support/cache.ts';

const CORE = '/api/v1/namespaces/default';
const projectFile = (path: string) =>
  readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

let cluster: Kubernetes;
let kubelet: Kubelet;

beforeAll(async () => {
  const image = await buildImage();
  cluster = await startKubernetes();
  kubelet = await startKubelet(cluster, { images: { 'frazil:test': image } });
});
afterAll(async () => {
  await kubelet?.stop();
  await cluster?.stop();
});

const create = (plural: string, name: string, body: object) =>
  cluster.request('POST', `${CORE}/${plural}`, { metadata: { name }, ...body });

function createPod(name: string, container: object, spec: object = {}) {
  const securityContext = { runAsNonRoot: true, readOnlyRootFilesystem: true };
  const containers = [{ name: 'main', image: 'frazil:test', securityContext, ...container }];
  return create('pods', name, { spec: { restartPolicy: 'Never', containers, ...spec } });
}

const eventually = <T>(check: () => T) => vi.waitFor(check, { timeout: 60_000, interval: 100 });

/** Waits until the pod's container has such a status. */
const reaches = (name: string, container: object) =>
  eventually(async () => {
    const { status } = await cluster.request<V1Pod>('GET', `${CORE}/pods/${name}`);
    expect(status?.containerStatuses, kubelet.logs('default', name)).toMatchObject([container]);
    return status;
  });

const completed = { state: { terminated: { exitCode: 0 } } };
const node = (script: string) => ['node', '--eval', script];

test('the image is the frazil command', async () => {
  await createPod('version', { args: ['--version'] });
  expect(await reaches('version', completed)).toMatchObject({ phase: 'Succeeded' });
  const { version } = JSON.parse(projectFile('package.json'));
  expect(kubelet.logs('default', 'version')).toBe(`${version}\n`);
});

test('the image validates, and lands rows, as any user and with only /tmp to write', async () => {
  const files = ['catalog.yaml', 'filter/pipeline.yaml'].map((f) => projectFile(`examples/${f}`));
  const data = { all: files.join('---\n'), input: projectFile('examples/filter/messages.jsonl') };
  await create('configmaps', 'filter', { data });
  const script = [
    'frazil validate -f /etc/frazil/all',
    'frazil run -f /etc/frazil/all --input /etc/frazil/input --warehouse /tmp/lake',
    'find /tmp/lake -name "*.parquet"',
  ];
  const volumeMounts = [
    { name: 'config', mountPath: '/etc/frazil' },
    { name: 'spool', mountPath: '/tmp' },
  ];
  const volumes = [
    { name: 'config', configMap: { name: 'filter' } },
    { name: 'spool', emptyDir: {} },
  ];
  await createPod(
    'land',
    { command: ['sh', '-ec', script.join('\n')], volumeMounts },
    { volumes, securityContext: { runAsUser: 1_000_680_000 } },
  );
  await reaches('land', completed);
  expect(kubelet.logs('default', 'land')).toMatch(/^\/tmp\/lake\/.*\.parquet$/m);
});

test('a container gets its user, variables and volumes, once they exist', async () => {
  const script = `
    const account = '/var/run/secrets/kubernetes.io/serviceaccount';
    const read = (path) => fs.readFileSync(path, 'utf8');
    const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port, SAYING } = process.env;
    const headers = { authorization: 'Bearer ' + read(account + '/token') };
    https.get({ host, port, path: '/api', headers, ca: read(account + '/ca.crt') }, (response) =>
      fs.writeFile('/tmp/file', '', (error) => console.log(JSON.stringify([
        process.version.split('.')[0], process.getuid(), process.pid, os.hostname(), error.code,
        SAYING, read('/secrets/a/b'), read(account + '/namespace'), response.resume().statusCode,
        fs.existsSync('/opt/frazil/node_modules/typescript'),
      ]))));`;
  const env = [
    { name: 'NAME', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } },
    { name: 'KEY', valueFrom: { secretKeyRef: { name: 'late', key: 'key' } } },
    { name: 'MIB', valueFrom: { resourceFieldRef: { resource: 'limits.memory', divisor: '1Mi' } } },
    { name: 'SAYING', value: '$(NAME) $(KEY) $(MIB) $$(NAME) $(UNSET)' },
  ];
  const sources = [{ secret: { name: 'late', items: [{ key: 'key', path: 'a/b' }] } }];
  await createPod(
    'inside',
    {
      command: node(script),
      env,
      resources: { limits: { memory: '1Gi' } },
      volumeMounts: [{ name: 'secrets', mountPath: '/secrets' }],
    },
    {
      volumes: [
        { name: 'secrets', projected: { sources } },
        { name: 'none', projected: { sources: [] } },
      ],
    },
  );
  await eventually(() => expect(kubelet.logs('default', 'inside')).toMatch('"late" not found'));
  await create('secrets', 'late', { stringData: { key: 'é' } });
  await reaches('inside', completed);
  expect(JSON.parse(kubelet.logs('default', 'inside').split('\n')[1])).toEqual([
    ...['v24', 65532, 1, 'inside', 'EROFS'],
    ...['inside é 1024 $(NAME) $(UNSET)', 'é', 'default', 200, false],
  ]);
});

test('a pod that cannot start, or keeps failing, says why', async () => {
  await createPod('unknown', { image: 'frazil:other' });
  const command = ['sh', '-c', 'printf broken > /dev/termination-log; exit 3'];
  await createPod('crash', { command }, { restartPolicy: 'Always' });
  await reaches('unknown', { state: { waiting: { reason: 'ImagePullBackOff' } } });
  await reaches('crash', {
    state: { waiting: { reason: 'CrashLoopBackOff' } },
    lastState: { terminated: { exitCode: 3, message: 'broken' } },
  });
});

test('a server is probed at its own address, restarted, and given its grace period', async () => {
  const script = `
    process.on('SIGTERM', () => console.log('staying'));
    http.createServer((_, out) => out.end('here')).listen(9090, process.env.FRAZIL_LISTEN_HOST);`;
  const container = {
    command: node(script),
    ports: [{ name: 'web', containerPort: 9090 }],
    readinessProbe: { httpGet: { port: 'web' }, periodSeconds: 1 },
  };
  const spec = { restartPolicy: 'Always', terminationGracePeriodSeconds: 2 };
  await createPod('server', container, spec);
  const status = await reaches('server', { ready: true, restartCount: 0 });
  expect(await (await fetch(`http://${status?.podIP}:9090`)).text()).toBe('here');

  kubelet.kill('default', 'server');
  const lastState = { terminated: { exitCode: 137 } };
  await reaches('server', { ready: true, restartCount: 1, lastState });

  const pid = kubelet.pidOf('default', 'server');
  await cluster.kubectl(['delete', 'pod', 'server', '--timeout=60s']);
  expect(kubelet.logs('default', 'server')).toBe('staying\n');
  expect(isRunning(pid)).toBe(false);
});

test('a container that fails its liveness probe is restarted', async () => {
  const livenessProbe = { httpGet: { port: 9090 }, periodSeconds: 1, failureThreshold: 2 };
  const spec = { restartPolicy: 'Always', terminationGracePeriodSeconds: 1 };
  await createPod('deaf', { command: ['sleep', '600'], livenessProbe }, spec);
  await reaches('deaf', { lastState: { terminated: { exitCode: 137 } } });
});
