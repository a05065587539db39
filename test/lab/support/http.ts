import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { LOOPBACK } from './ports.ts';

export interface Request {
  method: string;
  /** As sent, with the query string. */
  path: string;
  headers: http.IncomingHttpHeaders;
  body: Buffer;
}

export interface Response {
  status: number;
  headers?: http.OutgoingHttpHeaders;
  body?: Buffer | string;
}

export interface Forwarded extends Response {
  headers: http.IncomingHttpHeaders;
  body: Buffer;
}

export interface HttpServer {
  url: string;
  stop(): Promise<void>;
}

/** `'drop'` closes the connection without an answer. */
export type Answer = Response | 'drop';

/** Serves whole requests on a free loopback port. A handler that throws gives a 500. */
export async function serve(
  handle: (request: Request) => Promise<Answer>,
  tls?: https.ServerOptions,
): Promise<HttpServer> {
  const server = tls ? https.createServer(tls) : http.createServer();
  // Closing an idle connection races with its reuse: a fault that no test asked for.
  server.keepAliveTimeout = 0;
  server.on('request', async (incoming: http.IncomingMessage, outgoing: http.ServerResponse) => {
    const { method = 'GET', url: path = '/', headers } = incoming;
    const answer = await buffer(incoming)
      .then((body) => handle({ method, path, headers, body }))
      .catch((error): Answer => ({ status: 500, body: String(error?.stack ?? error) }));
    if (answer === 'drop') return void incoming.socket.destroy();
    const sent = withoutHopByHop(answer.headers ?? {});
    // The body may have been replaced, so its length is counted afresh.
    if (method !== 'HEAD') delete sent['content-length'];
    outgoing.statusCode = answer.status;
    for (const [name, value] of Object.entries(sent)) outgoing.setHeader(name, value ?? '');
    outgoing.end(answer.body);
  });
  await once(server.listen(0, LOOPBACK), 'listening');
  return {
    url: `${tls ? 'https' : 'http'}://${LOOPBACK}:${(server.address() as AddressInfo).port}`,
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}

/** Sends a request to `origin` with its path and headers untouched, Host included. */
export async function send(origin: string, request: Request): Promise<Forwarded> {
  const { method, path, body } = request;
  const headers = withoutHopByHop(request.headers);
  if (body.length > 0 || 'content-length' in headers) headers['content-length'] = body.length;
  const incoming = await new Promise<http.IncomingMessage>((resolve, reject) => {
    http
      .request(origin, { method, path, headers, agent: false }, resolve)
      .on('error', reject)
      .end(body);
  });
  const status = incoming.statusCode ?? 0;
  return { status, headers: incoming.headers, body: await buffer(incoming) };
}

const HOP_BY_HOP = new Set(['connection', 'keep-alive', 'transfer-encoding', 'expect']);

function withoutHopByHop(headers: http.OutgoingHttpHeaders): http.OutgoingHttpHeaders {
  return Object.fromEntries(
    Object.entries(headers)
      .map(([name, value]) => [name.toLowerCase(), value] as const)
      .filter(([name, value]) => value !== undefined && !HOP_BY_HOP.has(name)),
  );
}
