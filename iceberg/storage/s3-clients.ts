import { Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import type { S3Client } from '@aws-sdk/client-s3';
import {
  CONNECT_TIMEOUT_MS,
  parseHttpUrl,
  REQUEST_TIMEOUT_MS,
  SILENCE_TIMEOUT_MS,
  trusting,
} from './network.ts';
import type { S3Credentials, S3Settings } from './s3-settings.ts';

/** With no limit on sockets, none waits for one; callers bound their own parallelism. */
const POOL = { keepAlive: true, maxFreeSockets: 32 };
const FALLBACK_REGION = 'us-east-1';

/** Makes S3 clients that share one catalog's sockets. */
export class S3Clients {
  readonly #httpAgent = new HttpAgent(POOL);
  readonly #httpsAgent: HttpsAgent;
  readonly #closing = new AbortController();

  constructor(ca: string | undefined) {
    this.#httpsAgent = new HttpsAgent({ ...POOL, ...trusting(ca) });
  }

  /** `credentials` is asked before each request. Without it, AWS's default chain is used. */
  async create(
    settings: S3Settings,
    credentials?: () => Promise<S3Credentials>,
  ): Promise<S3Client> {
    const { endpoint, region, pathStyleAccess } = settings;
    if (endpoint !== undefined) parseHttpUrl(endpoint, 'the S3 endpoint');
    // Operators cannot act on this notice, and it would break logs that are lines of JSON.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    const { S3Client } = await import('@aws-sdk/client-s3');
    const client = new S3Client({
      endpoint,
      region: region ?? process.env.AWS_REGION ?? process.env.AWS_DEFAULT_REGION ?? FALLBACK_REGION,
      followRegionRedirects: endpoint === undefined,
      forcePathStyle: pathStyleAccess ?? endpoint !== undefined,
      // The SDK would keep credentials that have no expiry for ever.
      credentials:
        credentials && (async () => ({ ...(await credentials()), expiration: new Date() })),
      // Many S3-compatible stores refuse the SDK's trailing checksums.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      maxAttempts: 2,
      requestHandler: {
        httpAgent: this.#httpAgent,
        httpsAgent: this.#httpsAgent,
        connectionTimeout: CONNECT_TIMEOUT_MS,
        socketTimeout: SILENCE_TIMEOUT_MS,
        requestTimeout: REQUEST_TIMEOUT_MS,
        throwOnRequestTimeout: true,
      },
    });
    // The SDK would send a request that `close` cut off again, and so keep the process alive.
    client.middlewareStack.add(
      (next) => (request) => {
        this.#closing.signal.throwIfAborted();
        return next(request);
      },
      { step: 'deserialize' },
    );
    return client;
  }

  close(): void {
    this.#closing.abort();
    this.#httpAgent.destroy();
    this.#httpsAgent.destroy();
  }
}
