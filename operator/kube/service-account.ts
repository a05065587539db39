/** A pod's own access to the API server. */
import { existsSync, readFileSync } from 'node:fs';
import type { RequestOptions } from 'node:https';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import type { Credentials } from './transport.ts';

export const SERVICE_ACCOUNT_FOLDER = '/var/run/secrets/kubernetes.io/serviceaccount';
/** The kubelet replaces the token, and client-go reads it this often. */
const REREAD_MS = 60_000;
const PLAIN_PORTS = ['80', '8080', '8001'];

export class ServiceAccount implements Credentials {
  readonly #server: string;
  readonly #folder: string;
  #read: { at: number; token: string; ca: Buffer } | undefined;

  private constructor(server: string, folder: string) {
    this.#server = server;
    this.#folder = folder;
  }

  /** Undefined outside a pod that has a token. */
  static find(env: NodeJS.ProcessEnv, folder: string): ServiceAccount | undefined {
    const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
    if (!host || !port || !existsSync(join(folder, 'token'))) return undefined;
    const scheme = PLAIN_PORTS.includes(port) ? 'http' : 'https';
    return new ServiceAccount(`${scheme}://${isIPv6(host) ? `[${host}]` : host}:${port}`, folder);
  }

  get namespace(): string | undefined {
    const path = join(this.#folder, 'namespace');
    return existsSync(path) ? readFileSync(path, 'utf8').trim() : undefined;
  }

  getCurrentCluster(): { server: string } {
    return { server: this.#server };
  }

  applyToHTTPSOptions(options: RequestOptions): Promise<void> {
    const at = Date.now();
    if (!this.#read || Math.abs(at - this.#read.at) > REREAD_MS) {
      const token = readFileSync(join(this.#folder, 'token'), 'utf8').trim();
      this.#read = { at, token, ca: readFileSync(join(this.#folder, 'ca.crt')) };
    }
    options.ca = this.#read.ca;
    Object.assign((options.headers ??= {}), { authorization: `Bearer ${this.#read.token}` });
    return Promise.resolve();
  }
}
