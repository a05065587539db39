import { RestClient } from '../../iceberg/catalog/rest/client.ts';
import type { RestConfig } from '../../iceberg/catalog/rest/config.ts';
import { hasCode } from '../../iceberg/errors.ts';

/** Polaris's management API. Paths are lists of names; failures are `IcebergError`s. */
export class Management {
  readonly #client: RestClient;

  /** @param config how to reach the Iceberg API, which lies beside the management API and issues its tokens */
  constructor(config: RestConfig) {
    const catalog = config.uri.replace(/(\/v1)?\/*$/, '');
    const oauth2 = config.oauth2 && {
      ...config.oauth2,
      tokenUri: config.oauth2.tokenUri ?? `${catalog}/v1/oauth/tokens`,
    };
    this.#client = new RestClient({
      ...config,
      uri: catalog.replace(/\/catalog$/, '/management'),
      oauth2,
    });
  }

  /** Undefined if there is no such entity. */
  find(path: string[]): Promise<unknown> {
    return this.#client.entity('GET', callFor('read', path)).catch(ifMissing);
  }

  post(path: string[], body?: object): Promise<unknown> {
    return this.#client.entity('POST', callFor('change', path), body);
  }

  put(path: string[], body: object): Promise<unknown> {
    return this.#client.entity('PUT', callFor('change', path), body);
  }

  /** Succeeds if the entity is already gone. */
  async delete(path: string[]): Promise<void> {
    await this.#client.entity('DELETE', callFor('delete', path)).catch(ifMissing);
  }

  /** @throws Forbidden if the credentials are refused */
  logIn(): Promise<void> {
    return this.#client.logIn();
  }

  close(): Promise<void> {
    return this.#client.close();
  }
}

function callFor(verb: string, path: string[]): { action: string; path: string } {
  return {
    action: `${verb} Polaris's ${path.join('/')}`,
    path: path.map(encodeURIComponent).join('/'),
  };
}

function ifMissing(error: unknown): undefined {
  if (hasCode(error, 'NotFound')) return undefined;
  throw error;
}
