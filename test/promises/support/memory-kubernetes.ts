/** As much of an API server as the operator needs to write statuses. It checks and runs nothing. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';

const PATH =
  /^\/(?:api|apis\/[^/]+)\/[^/]+(?:\/namespaces\/[^/]+)?\/([^/]+)(?:\/([^/]+))?(\/status)?$/;

/** Everything is in the namespace `default`. */
export class MemoryKubernetes {
  /** By `<plural>/<name>`. */
  readonly objects = new Map<string, Record<string, never>>();
  readonly #watches = new Map<ServerResponse, string>();
  #version = 0;

  readonly #server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, this.#url);
    const [, plural, name, isStatus] = PATH.exec(pathname) ?? [];
    const sent = JSON.parse((await text(request).catch(() => '')) || '{}');
    if (searchParams.has('watch')) return this.#watch(plural, response);
    const answer = this.#answer(
      request.method,
      plural,
      name,
      isStatus ? { status: sent.status } : sent,
    );
    response.writeHead(answer ? 200 : 404).end(JSON.stringify(answer ?? {}));
  });

  static async start() {
    const api = new MemoryKubernetes();
    await once(api.#server.listen(0, '127.0.0.1'), 'listening');
    return api;
  }

  get #url() {
    return `http://127.0.0.1:${this.#server.address().port}`;
  }

  get kubeconfig() {
    return JSON.stringify({
      clusters: [{ name: 'it', cluster: { server: this.#url, 'insecure-skip-tls-verify': true } }],
      users: [{ name: 'it', user: {} }],
      contexts: [{ name: 'it', context: { cluster: 'it', user: 'it', namespace: 'default' } }],
      'current-context': 'it',
    });
  }

  apply(resource) {
    this.#put(`${resource.kind.toLowerCase()}s`, resource.metadata.name, resource);
  }

  stop() {
    this.#server.close().closeAllConnections();
  }

  #all(plural) {
    return [...this.objects]
      .filter(([key]) => key.startsWith(`${plural}/`))
      .map(([, each]) => each);
  }

  #answer(method, plural, name, sent) {
    if (method === 'DELETE') return undefined;
    if (method !== 'GET')
      return this.#put(plural, name ?? sent.metadata.name ?? randomUUID(), sent);
    if (name) return this.objects.get(`${plural}/${name}`);
    return { items: this.#all(plural), metadata: { resourceVersion: String(this.#version) } };
  }

  #put(plural, name, sent) {
    const old = this.objects.get(`${plural}/${name}`);
    const creationTimestamp = new Date(this.#version * 1000).toISOString();
    const metadata = {
      ...{ name, namespace: 'default', uid: randomUUID(), generation: 1, creationTimestamp },
      ...old?.metadata,
      ...sent.metadata,
      resourceVersion: String(++this.#version),
    };
    const object = { ...old, ...sent, metadata };
    this.objects.set(`${plural}/${name}`, object);
    for (const [response, watched] of this.#watches)
      if (watched === plural) response.write(`${JSON.stringify({ type: 'MODIFIED', object })}\n`);
    return object;
  }

  #watch(plural, response) {
    this.#watches.set(response, plural);
    response.on('close', () => this.#watches.delete(response)).flushHeaders();
    for (const object of this.#all(plural))
      response.write(`${JSON.stringify({ type: 'ADDED', object })}\n`);
  }
}
