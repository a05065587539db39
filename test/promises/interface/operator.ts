/** What `frazil operator` serves, and the conditions that it gives resources in various states. */
import { catalog, pipeline, sink, table } from '../../support/specs.ts';
import type { Build } from '../support/build.ts';
import { type Lake, withLake } from '../support/lake.ts';
import { MemoryKubernetes } from '../support/memory-kubernetes.ts';
import { type Listing, note } from './listing.ts';
import { noteMetrics, startService, waitUntil } from './service.ts';

/** Each resource, with the reason that it is made to get. */
function casesIn({ hadoop }: Lake): [reason: string, resource: object][] {
  const withSecret = (name) => ({
    ...hadoop,
    storage: { s3: { ...hadoop.storage.s3, credentialsSecretRef: { name } } },
  });
  const tableOf = (name, more) => table(name, { id: 'int' }, more);
  const pipelineOf = (name, more) => pipeline({ sinks: [sink('events')], ...more }, name);
  const listIn = (name) => ({
    wordLists: [{ name: 'list', configMapKeyRef: { name, key: 'words' } }],
  });
  return [
    ['Connected', catalog(hadoop)],
    ['SecretNotFound', catalog(withSecret('absent'), 'no-secret')],
    ['SecretKeyMissing', catalog(withSecret('empty'), 'no-key')],
    ['InvalidSpec', catalog({ type: 'rest' }, 'no-uri')],
    ['Available', tableOf('events', {})],
    ['DuplicateTable', tableOf('twin', { name: 'events' })],
    ['CatalogNotFound', tableOf('no-catalog', { name: 'a', catalogRef: { name: 'absent' } })],
    ['CatalogNotReady', tableOf('bad-catalog', { name: 'b', catalogRef: { name: 'no-secret' } })],
    ['TableNotFound', tableOf('no-columns', { name: 'c', columns: undefined })],
    ['RollingOut', pipelineOf('new', {})],
    ['Suspended', pipelineOf('suspended', { suspend: true })],
    ['ScaledToZero', pipelineOf('no-replicas', { replicas: 0 })],
    ['TableNotFound', pipelineOf('no-table', { sinks: [sink('absent')] })],
    ['ConfigMapNotFound', pipelineOf('no-list', listIn('absent'))],
    ['ConfigMapKeyMissing', pipelineOf('no-words', listIn('empty'))],
    ['InvalidSpec', pipelineOf('no-sinks', { sinks: [] })],
  ];
}

async function observe(build: Build, lake: Lake, api: MemoryKubernetes): Promise<Listing> {
  const listing = {};
  const cases = casesIn(lake);
  const data = Object.fromEntries(
    Object.entries(lake.keys.stringData).map(([key, value]) => [key, btoa(value)]),
  );
  api.apply({ kind: 'Secret', metadata: lake.keys.metadata, data });
  for (const kind of ['Secret', 'ConfigMap'])
    api.apply({ kind, metadata: { name: 'empty' }, data: {} });
  for (const [, resource] of cases) api.apply(resource);
  const conditionsOf = ({ kind, metadata }) =>
    api.objects.get(`${kind.toLowerCase()}s/${metadata.name}`).status?.conditions ?? [];

  const env = { KUBECONFIG: lake.write('kubeconfig', api.kubeconfig) };
  const operator = await startService(build, ['operator', '--image', 'frazil'], { env });
  try {
    await waitUntil(() =>
      cases.every(([expected, each]) =>
        conditionsOf(each).some(({ reason }) => reason === expected),
      ),
    );
    for (const [, resource] of cases) {
      const conditions = conditionsOf(resource).map(
        ({ type, status, reason }) => `${type}=${status} ${reason}`,
      );
      note(listing, `${resource.kind} ${resource.metadata.name}`, ...conditions);
    }
    const metrics = async () => (await operator.get('/metrics')).body;
    await waitUntil(async () => /^frazil_pipeline_stalled\{/m.test(await metrics()));
    noteMetrics(listing, await metrics(), ['kind']);
    await operator.noteRoutes(listing, 'listen', ['/healthz', '/readyz', '/metrics']);
    await operator.noteRoutes(listing, 'ui', ['/', '/pipelines/default/new']);
    operator.child.kill('SIGTERM');
    note(listing, 'SIGTERM', `exit code ${(await operator.exited).code}`);
    operator.noteLog(listing);
    return listing;
  } finally {
    operator.child.kill('SIGKILL');
  }
}

export async function observeOperator(build: Build): Promise<Listing> {
  const api = await MemoryKubernetes.start();
  return withLake((lake) => observe(build, lake, api)).finally(() => api.stop());
}
