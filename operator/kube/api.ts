import { type KubeObject, type ObjectName, pathOf, type ResourceType } from './objects.ts';
import { hasStatus, KubeError, type Transport } from './transport.ts';

const FIELD_MANAGER = 'frazil';
const PAGE_SIZE = '200';

/** Which objects of a kind to list or watch. */
export interface Selection {
  /** Undefined for all namespaces. */
  namespace: string | undefined;
  labelSelector?: string | undefined;
  /** Leaves out everything but `metadata`, so that no Secret's data is ever sent. */
  metadataOnly?: boolean | undefined;
}

export interface WatchEvent<T> {
  type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK';
  object: T;
}

interface Page<T> {
  items: T[] | null;
  metadata: { resourceVersion: string; continue?: string };
}

function acceptFor({ metadataOnly }: Selection, kind: string): string | undefined {
  return metadataOnly ? `application/json;as=${kind};g=meta.k8s.io;v=v1` : undefined;
}

/** Kubernetes's verbs, for any kind. Failures are `KubeError`s. */
export class KubeApi {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  async get<T extends KubeObject>(
    type: ResourceType<T>,
    name: ObjectName,
    signal?: AbortSignal,
  ): Promise<T | undefined> {
    return this.#transport
      .json<T>({ method: 'GET', path: pathOf(type, name), signal })
      .catch(ifMissing);
  }

  create<T extends KubeObject>(type: ResourceType<T>, object: T, signal?: AbortSignal): Promise<T> {
    const path = pathOf(type, { namespace: object.metadata.namespace });
    return this.#transport.json({ method: 'POST', path, body: typed(type, object), signal });
  }

  /** Fails with 409 unless the object's resourceVersion is still current. */
  replace<T extends KubeObject>(
    type: ResourceType<T>,
    object: T,
    signal?: AbortSignal,
  ): Promise<T> {
    const path = pathOf(type, object.metadata);
    return this.#transport.json({ method: 'PUT', path, body: typed(type, object), signal });
  }

  /** Server-side apply: the operator owns exactly the fields that it sends. */
  apply<T extends KubeObject>(
    type: ResourceType<T>,
    object: T,
    subresource?: 'status',
  ): Promise<T> {
    return this.#transport.json({
      method: 'PATCH',
      path: pathOf(type, object.metadata) + (subresource ? `/${subresource}` : ''),
      query: { fieldManager: FIELD_MANAGER, force: 'true' },
      contentType: 'application/apply-patch+yaml',
      body: typed(type, object),
    });
  }

  mergePatch<T extends KubeObject>(
    type: ResourceType<T>,
    name: ObjectName,
    patch: object,
  ): Promise<T> {
    const contentType = 'application/merge-patch+json';
    return this.#transport.json({
      method: 'PATCH',
      path: pathOf(type, name),
      contentType,
      body: patch,
    });
  }

  /** Succeeds if the object is already gone. Its dependents are collected afterwards. */
  async delete(type: ResourceType, name: ObjectName): Promise<void> {
    const body = { propagationPolicy: 'Background' };
    await this.#transport
      .json({ method: 'DELETE', path: pathOf(type, name), body })
      .catch(ifMissing);
  }

  /** Hands over each page's objects, and returns the version to watch from. */
  async list<T extends KubeObject>(
    type: ResourceType<T>,
    selection: Selection,
    take: (objects: T[]) => void,
  ): Promise<string> {
    const { namespace, labelSelector } = selection;
    const accept = acceptFor(selection, 'PartialObjectMetadataList');
    for (let next: string | undefined; ;) {
      const query = { labelSelector, limit: PAGE_SIZE, continue: next };
      const page: Page<T> = await this.#transport.json({
        method: 'GET',
        path: pathOf(type, { namespace }),
        query,
        accept,
      });
      take(page.items ?? []);
      next = page.metadata.continue;
      if (!next) return page.metadata.resourceVersion;
    }
  }

  /** Ends when the server ends it. An error within the stream, such as 410, is thrown. */
  async *watch<T extends KubeObject>(
    type: ResourceType<T>,
    selection: Selection,
    {
      resourceVersion,
      seconds,
      signal,
    }: { resourceVersion: string; seconds: number; signal: AbortSignal },
  ): AsyncGenerator<WatchEvent<T>> {
    const { namespace, labelSelector } = selection;
    const watching = {
      watch: 'true',
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(seconds),
    };
    const response = await this.#transport.open({
      method: 'GET',
      path: pathOf(type, { namespace }),
      query: { ...watching, labelSelector, resourceVersion },
      accept: acceptFor(selection, 'PartialObjectMetadata'),
      signal,
    });
    let unfinished = '';
    for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = chunk.split('\n');
      lines[0] = unfinished + (lines[0] ?? '');
      unfinished = lines.pop() ?? '';
      for (const line of lines) yield parseEvent<T>(line);
    }
  }
}

function parseEvent<T>(line: string): WatchEvent<T> {
  const event = JSON.parse(line) as
    WatchEvent<T> | { type: 'ERROR'; object: { code: number; message: string } };
  if (event.type === 'ERROR') throw new KubeError(event.object.code, event.object.message);
  return event;
}

function typed({ apiVersion, kind }: ResourceType, object: KubeObject): object {
  return { apiVersion, kind, ...object };
}

function ifMissing(error: unknown): undefined {
  if (hasStatus(error, 404)) return undefined;
  throw error;
}
