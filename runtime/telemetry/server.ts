import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { collectDefaultMetrics } from 'prom-client';
import type { Monitor } from './monitor.ts';

export interface ListenAddress {
  host: string;
  port: number;
}

const TEXT = 'text/plain; charset=utf-8';

async function answer(monitor: Monitor, path: string): Promise<[number, string, string]> {
  switch (path) {
    case '/metrics':
      return [200, monitor.registry.contentType, await monitor.metrics()];
    case '/healthz':
      return [200, TEXT, 'ok\n'];
    case '/readyz': {
      const problem = monitor.problem();
      return problem === undefined ? [200, TEXT, 'ok\n'] : [503, TEXT, `${problem}\n`];
    }
    default:
      return [404, TEXT, 'not found\n'];
  }
}

export async function serveTelemetry(monitor: Monitor, address: ListenAddress): Promise<Server> {
  collectDefaultMetrics({ register: monitor.registry });
  const server = createServer((request, response) => {
    const [path = ''] = (request.url ?? '').split('?');
    answer(monitor, path).then(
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
