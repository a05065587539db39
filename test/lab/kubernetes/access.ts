import { Agent, request } from 'undici';

/** What a client needs to reach the API server as one user. */
export interface Access {
  server: string;
  /** In PEM. */
  ca: string;
  token: string;
}

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export interface ApiClient {
  /** A PATCH is a merge patch, or a JSON patch if it is an array. A refusal is an `ApiError`. */
  request<T = unknown>(method: string, path: string, body?: unknown): Promise<T>;
  close(): Promise<void>;
}

export function apiClient({ server, ca, token }: Access): ApiClient {
  const dispatcher = new Agent({ connect: { ca } });
  return {
    async request(method, path, body) {
      const patch = Array.isArray(body) ? 'json-patch+json' : 'merge-patch+json';
      const headers = {
        authorization: `Bearer ${token}`,
        'content-type': `application/${method === 'PATCH' ? patch : 'json'}`,
      };
      const sent = { method, headers, dispatcher, body: JSON.stringify(body) };
      const response = await request(server + path, sent);
      const [status, text] = [response.statusCode, await response.body.text()];
      if (status >= 300) throw new ApiError(status, `${method} ${path} gave ${status}: ${text}`);
      return response.headers['content-type']?.includes('json') ? JSON.parse(text) : text;
    },
    close: () => dispatcher.destroy(),
  };
}

export function kubeconfigText({ server, ca, token }: Access, namespace: string): string {
  const cluster = { server, 'certificate-authority-data': Buffer.from(ca).toString('base64') };
  return JSON.stringify({
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'lab', cluster }],
    users: [{ name: 'lab', user: { token } }],
    contexts: [{ name: 'lab', context: { cluster: 'lab', user: 'lab', namespace } }],
    'current-context': 'lab',
  });
}
