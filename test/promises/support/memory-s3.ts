/** One S3 bucket in memory, on loopback, so that stored tables can name a place that is nowhere. */
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

export const BUCKET = 'fixtures';

export interface StoredObject {
  body: Buffer;
  modifiedAt: Date;
}

export interface S3Request {
  method: string;
  key: string;
}

type Answer = [status: number, body?: string | Buffer, headers?: object];

const tag = (name, ...content) => `<${name}>${content.flat().join('')}</${name}>`;
const escaped = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const etagOf = ({ body }) => `"${createHash('md5').update(body).digest('hex')}"`;

export const refusal = (status: number, code: string): Answer => [
  status,
  tag('Error', tag('Code', code), tag('Message', code)),
];

export class MemoryS3 {
  readonly objects = new Map<string, StoredObject>();
  now = () => new Date();
  /** May answer a request in the store's place, or hold it up. */
  intercept: ((request: S3Request) => Answer | Promise<Answer | void> | void) | undefined;

  readonly #server = createServer(async (request, response) => {
    const [status, body, headers] = await this.#answer(request).catch(() =>
      refusal(500, 'InternalError'),
    );
    response.writeHead(status, headers).end(body);
  });

  static async start() {
    const store = new MemoryS3();
    await once(store.#server.listen(0, '127.0.0.1'), 'listening');
    return store;
  }

  get endpoint() {
    return `http://127.0.0.1:${this.#server.address().port}`;
  }

  keys(pattern: RegExp) {
    return [...this.objects.keys()].filter((key) => pattern.test(key)).sort();
  }

  stop() {
    this.#server.close().closeAllConnections();
  }

  async #answer(request): Promise<Answer> {
    const { method, headers } = request;
    const { pathname, searchParams } = new URL(request.url, this.endpoint);
    const [, bucket, key] = /^\/([^/]*)\/?(.*)$/s.exec(decodeURIComponent(pathname));
    const body = await buffer(request);
    const intercepted = await this.intercept?.({ method, key });
    if (intercepted) return intercepted;
    if (bucket !== BUCKET) return refusal(404, 'NoSuchBucket');
    if (method === 'GET' || method === 'HEAD')
      return key === '' ? this.#list(searchParams) : this.#get(key, headers.range);
    if (method === 'PUT') return this.#put(key, body, headers);
    if (method !== 'DELETE') return refusal(501, 'NotImplemented');
    this.objects.delete(key);
    return [204];
  }

  #get(key, range = ''): Answer {
    const object = this.objects.get(key);
    if (!object) return refusal(404, 'NoSuchKey');
    const size = object.body.length;
    const headers = { etag: etagOf(object), 'last-modified': object.modifiedAt.toUTCString() };
    const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(range) ?? [];
    if (from === undefined) return [200, object.body, { ...headers, 'content-length': size }];
    const start = from === '' ? Math.max(0, size - Number(to)) : Number(from);
    const part = object.body.subarray(start, from && to ? Number(to) + 1 : size);
    const place = `bytes ${start}-${start + part.length - 1}/${size}`;
    return [206, part, { ...headers, 'content-length': part.length, 'content-range': place }];
  }

  #put(key, sent, headers): Answer {
    if (headers['if-none-match'] && this.objects.has(key))
      return refusal(412, 'PreconditionFailed');
    const source = headers['x-amz-copy-source'];
    const body = source
      ? this.objects.get(decodeURIComponent(source).replace(/^\/?[^/]+\//, ''))?.body
      : sent;
    if (!body) return refusal(404, 'NoSuchKey');
    this.objects.set(key, { body, modifiedAt: this.now() });
    const etag = etagOf({ body });
    return [200, source ? tag('CopyObjectResult', tag('ETag', etag)) : '', { etag }];
  }

  #list(query): Answer {
    const [prefix, delimiter] = [query.get('prefix') ?? '', query.get('delimiter')];
    const entries = new Set<string>();
    for (const key of this.keys(/^/).filter((each) => each.startsWith(prefix))) {
      const cut = delimiter ? key.indexOf(delimiter, prefix.length) : -1;
      const { body, modifiedAt } = this.objects.get(key);
      const facts = [tag('Size', body.length), tag('LastModified', modifiedAt.toISOString())];
      entries.add(
        cut < 0
          ? tag('Contents', tag('Key', escaped(key)), facts)
          : tag('CommonPrefixes', tag('Prefix', escaped(key.slice(0, cut + 1)))),
      );
    }
    return [200, tag('ListBucketResult', tag('IsTruncated', false), [...entries])];
  }
}
