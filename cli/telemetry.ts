import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { collectDefaultMetrics, type Registry } from 'prom-client';

export interface ListenAddress {
  /** Undefined for every address. */
  host: string | undefined;
  port: number;
}

/** A process, as its probes and scrapers see it. */
export interface Observable {
  registry: Registry;
  metrics(): Promise<string>;
  /** Why it is not ready; undefined if it is. */
  problem(): string | undefined;
}

/** Further paths, which answer in JSON. */
export type Reports = Partial<Record<string, () => object>>;

const TEXT = 'text/plain; charset=utf-8';

async function answer(
  subject: Observable,
  reports: Reports,
  path: string,
): Promise<[number, string, string]> {
  if (path === '/metrics') return [200, subject.registry.contentType, await subject.metrics()];
  if (path === '/healthz') return [200, TEXT, 'ok\n'];
  const report = Object.hasOwn(reports, path) ? reports[path] : undefined;
  if (report) return [200, 'application/json', JSON.stringify(report())];
  if (path !== '/readyz') return [404, TEXT, 'not found\n'];
  const problem = subject.problem();
  return problem === undefined ? [200, TEXT, 'ok\n'] : [503, TEXT, `${problem}\n`];
}

export async function serveTelemetry(
  subject: Observable,
  reports: Reports,
  address: ListenAddress,
): Promise<Server> {
  collectDefaultMetrics({ register: subject.registry });
  const server = createServer((request, response) => {
    const [path = ''] = (request.url ?? '').split('?');
    answer(subject, reports, path).then(
      ([status, type, body]) => {
        response.writeHead(status, { 'content-type': type, 'x-content-type-options': 'nosniff' });
        response.end(body);
      },
      () => response.writeHead(500).end(),
    );
  });
  await once(server.listen(address), 'listening');
  return server;
}
