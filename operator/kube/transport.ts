/** HTTP to the API server. */
import { once } from 'node:events';
import { type IncomingMessage, request as httpRequest } from 'node:http';
import { Agent, request as httpsRequest, type RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import { messageOf } from '../../iceberg/errors.ts';

const REQUEST_TIMEOUT_MS = 30_000;

export class KubeError extends Error {
  override readonly name = 'KubeError';
  /** Undefined if no answer came. */
  readonly status: number | undefined;

  constructor(status: number | undefined, message: string) {
    super(message);
    this.status = status;
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): error is KubeError {
  return error instanceof KubeError && statuses.includes(error.status ?? 0);
}

export interface KubeRequest {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  path: string;
  query?: Record<string, string | undefined>;
  body?: object;
  contentType?: string;
  accept?: string | undefined;
  signal?: AbortSignal | undefined;
}

/** The address, the trust and the login, as client-node's `KubeConfig` gives them. */
export interface Credentials {
  getCurrentCluster(): { server: string; proxyUrl?: string | undefined } | null;
  applyToHTTPSOptions(options: RequestOptions): Promise<void>;
}

export class Transport {
  readonly #config: Credentials;
  // client-node makes a new agent, and so a new TLS session, for every request.
  readonly #agent = new Agent({ keepAlive: true, maxFreeSockets: 8 });

  constructor(config: Credentials) {
    this.#config = config;
  }

  async json<T>(request: KubeRequest): Promise<T> {
    const signal = request.signal ?? AbortSignal.timeout(REQUEST_TIMEOUT_MS);
    const body = await text(await this.open({ ...request, signal })).catch(unanswered);
    return JSON.parse(body) as T;
  }

  /** Resolves with a successful response, whose body is still to be read. */
  async open(request: KubeRequest): Promise<IncomingMessage> {
    const response = await this.#send(request).catch(unanswered);
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    const body = await text(response).catch(() => '');
    throw new KubeError(status, statusMessage(body) ?? `the API server answered ${status}`);
  }

  async #send({
    method,
    path,
    query = {},
    body,
    signal,
    ...types
  }: KubeRequest): Promise<IncomingMessage> {
    const cluster = this.#config.getCurrentCluster();
    if (!cluster) throw new Error('the kubeconfig names no cluster');
    const url = new URL(cluster.server.replace(/\/$/, '') + path);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, value);
    }
    const content = body && JSON.stringify(body);
    const headers = {
      accept: types.accept ?? 'application/json',
      'user-agent': 'frazil-operator',
      ...(content !== undefined && {
        'content-type': types.contentType ?? 'application/json',
        // Node states no length for a DELETE, whose body would be read as the next request.
        'content-length': Buffer.byteLength(content),
      }),
    };
    const options: RequestOptions = { method, headers, signal };
    await this.#config.applyToHTTPSOptions(options);
    const secure = url.protocol === 'https:';
    if (secure && cluster.proxyUrl === undefined) options.agent = this.#agent;
    const outgoing = (secure ? httpsRequest : httpRequest)(url, options);
    // After the response has begun, its own stream reports the same error.
    outgoing.on('error', () => undefined);
    const [response] = (await once(outgoing.end(content), 'response')) as [IncomingMessage];
    return response;
  }
}

function unanswered(error: unknown): never {
  throw new KubeError(undefined, `no answer from the API server: ${messageOf(error)}`);
}

function statusMessage(body: string): string | undefined {
  try {
    return (JSON.parse(body) as { message?: string }).message;
  } catch {
    return undefined;
  }
}
