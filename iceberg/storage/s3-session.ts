/** Runs S3 requests with current credentials, and turns their failures into `IcebergError`s. */
import type { S3Client } from '@aws-sdk/client-s3';
import { hasCode, IcebergError, type IcebergErrorCode } from '../errors.ts';
import { isObject } from '../spec/json.ts';
import { describeFailure } from './network.ts';
import type { Renewable } from './renewable.ts';
import type { S3Clients } from './s3-clients.ts';
import type { S3Settings } from './s3-settings.ts';

export interface S3Access extends S3Settings {
  /** Why the catalog gave no credentials, if it was asked. */
  vendingRefusal?: string;
}

const EXPIRED = new Set(['ExpiredToken', 'InvalidToken', 'TokenRefreshRequired']);

export class S3Session {
  readonly #clients: S3Clients;
  readonly #access: Renewable<S3Access>;
  #current?: { key: string; client: Promise<S3Client> };

  constructor(clients: S3Clients, access: Renewable<S3Access>) {
    this.#clients = clients;
    this.#access = access;
  }

  /** After a refusal the credentials are renewed, and the request is made once more. */
  async run<T>(action: string, request: (client: S3Client) => Promise<T>): Promise<T> {
    const access = await this.#access.get();
    try {
      return await this.#runWith(access, action, request);
    } catch (error) {
      if (!hasCode(error, 'Forbidden')) throw error;
      this.#access.discard(access);
      const renewed = await this.#access.get();
      if (renewed.credentials === access.credentials) throw error;
      return this.#runWith(renewed, action, request);
    }
  }

  async #runWith<T>(
    access: S3Access,
    action: string,
    request: (client: S3Client) => Promise<T>,
  ): Promise<T> {
    try {
      return await request(await this.#clientFor(access));
    } catch (error) {
      throw error instanceof IcebergError ? error : translate(error, action, access);
    }
  }

  #clientFor(access: S3Access): Promise<S3Client> {
    const { endpoint, region, pathStyleAccess, credentials } = access;
    const key = JSON.stringify([endpoint, region, pathStyleAccess, credentials !== undefined]);
    if (this.#current?.key !== key) {
      // Asked for each request, since a long upload may outlive the credentials it began with.
      const latest =
        credentials && (async () => (await this.#access.get()).credentials ?? credentials);
      this.#current = { key, client: this.#clients.create(access, latest) };
    }
    return this.#current.client;
  }
}

/** S3's error bodies quote keys and tokens, so only the status and the code are passed on. */
function translate(error: unknown, action: string, access: S3Access): IcebergError {
  const name = error instanceof Error ? error.name : 'Error';
  const { httpStatusCode: status, attempts } =
    isObject(error) && isObject(error.$metadata) ? error.$metadata : {};

  if (name === 'CredentialsProviderError') {
    const vending = access.vendingRefusal ? `; vending failed: ${access.vendingRefusal}` : '';
    const reason = "no S3 credentials are configured, and AWS's default chain found none";
    return new IcebergError('Forbidden', `cannot ${action}: ${reason}${vending}`);
  }
  if (typeof status !== 'number' || status < 300) {
    return new IcebergError('Unavailable', `cannot ${action}: ${describeFailure(error)}`);
  }
  const code = codeOf(status, name, Number(attempts) > 1);
  const detail = /^(?!Unknown|Error$)[A-Za-z]+$/.test(name) ? ` ${name}` : '';
  return new IcebergError(code, `cannot ${action}: S3 answered ${status}${detail}`);
}

function codeOf(status: number, name: string, wasResent: boolean): IcebergErrorCode {
  // A resent create may have been beaten by its own first request.
  if (status === 412) return wasResent ? 'Unavailable' : 'AlreadyExists';
  if (status === 404) return codeOf404(name);
  // The answer to a HEAD has no body that could say why it is a 400.
  const isExpired = EXPIRED.has(name) || (status === 400 && name.startsWith('Unknown'));
  if (status === 401 || status === 403 || isExpired) return 'Forbidden';
  const isPassing = status >= 500 || [408, 409, 429].includes(status) || name === 'RequestTimeout';
  return isPassing ? 'Unavailable' : 'Rejected';
}

/** Any other is of the bucket, or from something that is not S3. `NotFound` is one with no body. */
function codeOf404(name: string): IcebergErrorCode {
  if (name === 'NoSuchKey' || name === 'NotFound') return 'NotFound';
  return name === 'NoSuchUpload' ? 'Unavailable' : 'Rejected';
}
