/** The ways in which a watch goes wrong, from a scripted API server. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { KubeConfig } from '@kubernetes/client-node';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KubeApi } from '../../../operator/kube/api.ts';
import { Cache } from '../../../operator/kube/cache.ts';
import { Transport } from '../../../operator/kube/transport.ts';

const PATIENCE = { timeout: 30_000 };
const object = (name, version) => ({
  metadata: { namespace: 'n', name, resourceVersion: String(version) },
});
const line = (type, body) => `${JSON.stringify({ type, object: body })}\n`;

async function follow(times = {}) {
  const server = { items: [object('a', 1), object('b', 2)], watches: [], refusals: 0 };
  const http = createServer((request, response) => {
    const query = new URL(request.url, 'http://server').searchParams;
    if (server.refusals-- > 0) return response.writeHead(500).end();
    if (query.has('watch'))
      return server.watches.push({ from: query.get('resourceVersion'), response });
    const page = Number(query.get('continue') ?? 0);
    const more = page + 1 < server.items.length ? { continue: String(page + 1) } : {};
    response.end(
      JSON.stringify({
        items: server.items.slice(page, page + 1),
        metadata: { resourceVersion: '5', ...more },
      }),
    );
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  const config = new KubeConfig();
  config.loadFromClusterAndUser(
    { name: 'c', server: `http://127.0.0.1:${http.address().port}`, skipTLSVerify: true },
    { name: 'u' },
  );
  const stop = new AbortController();
  onTestFinished(() => {
    stop.abort();
    http.close().closeAllConnections();
  });
  const type = { apiVersion: 'v1', kind: 'ConfigMap', plural: 'configmaps' };
  const cache = new Cache(type, {
    times: { watchMs: 60_000, graceMs: 1000, relistMs: 600_000, ...times },
  });
  await cache.start(new KubeApi(new Transport(config)), undefined, {
    log: pino({ level: 'silent' }),
    signal: stop.signal,
  });
  const names = () =>
    cache
      .list('n')
      .map(({ metadata }) => metadata.name)
      .sort();
  const watch = (index) => vi.waitUntil(() => server.watches[index], PATIENCE);
  return { server, cache, names, watch };
}

test('a watch that ends goes on from its last bookmark, however its lines were cut', async () => {
  const { names, watch } = await follow();
  expect(names()).toEqual(['a', 'b']);
  const { response } = await watch(0);
  const bytes = Buffer.from(
    line('ADDED', object('é', 6)) +
      line('DELETED', object('a', 7)) +
      line('BOOKMARK', object('', 9)),
  );
  for (const byte of bytes) response.write(Buffer.of(byte));
  response.end();
  expect((await watch(1)).from).toBe('9');
  expect(names()).toEqual(['b', 'é']);
});

test.each([
  [
    'a 410 within the stream',
    (response) => response.end(line('ERROR', { code: 410, message: 'too old' })),
  ],
  ['a 410 as the answer', (response) => response.writeHead(410).end()],
  ['a dropped connection', (response) => response.destroy()],
  ['a line that is not JSON', (response) => response.write('<html>\n')],
  ['silence', (response) => response.flushHeaders(), { watchMs: 1000 }],
])(
  'after %s, and a failed list, the cache catches up with what it missed',
  async (_, fail, times = {}) => {
    const { server, cache, names, watch } = await follow(times);
    const { response } = await watch(0);
    const changes = [];
    cache.onChange(({ name }, before, after) => changes.push(`${name} ${after ? 'set' : 'gone'}`));
    Object.assign(server, { items: [object('b', 2), object('c', 4)], refusals: 1 });
    fail(response);
    await expect.poll(names, PATIENCE).toEqual(['b', 'c']);
    expect(changes).toEqual(['c set', 'a gone']);
  },
);

test('a healthy watch is still checked against a list now and then', async () => {
  const { server, names, watch } = await follow({ relistMs: 500 });
  const { response } = await watch(0);
  server.items = [object('c', 4)];
  response.end();
  await expect.poll(names, PATIENCE).toEqual(['c']);
});

test('an event that is older than our own write does not undo it', async () => {
  const { cache, names, watch } = await follow();
  cache.observe(object('a', 8));
  (await watch(0)).response.write(line('MODIFIED', object('a', 7)) + line('ADDED', object('c', 9)));
  await expect.poll(names, PATIENCE).toContain('c');
  expect(cache.get({ namespace: 'n', name: 'a' }).metadata.resourceVersion).toBe('8');
});
