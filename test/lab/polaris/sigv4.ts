import { createHash, createHmac } from 'node:crypto';
import type { S3Access } from '../s3.ts';
import type { Request } from '../support/http.ts';

const ALGORITHM = 'AWS4-HMAC-SHA256';
const PAYLOAD_HASH = 'x-amz-content-sha256';

/** The parts of an Authorization header. */
export interface Signed {
  accessKeyId: string;
  /** `date/region/s3/aws4_request` */
  scope: string;
  headerNames: string[];
  signature: string;
}

export function signedBy({ headers }: Request): Signed | undefined {
  const pattern = /Credential=([^/]+)\/([^,]+), ?SignedHeaders=([^,]+), ?Signature=(\w+)/;
  const [, accessKeyId, scope, names, signature] = pattern.exec(headers.authorization ?? '') ?? [];
  if (!accessKeyId || !scope || !names || !signature) return undefined;
  return { accessKeyId, scope, headerNames: names.split(';'), signature };
}

export function signatureOf(
  request: Request,
  { scope, headerNames }: Pick<Signed, 'scope' | 'headerNames'>,
  secret: string,
): string {
  const { path, query } = splitTarget(request);
  const header = (name: string) => String(request.headers[name]).trim().replace(/ +/g, ' ');
  const canonical = [
    request.method,
    path.split('/').map(escape).join('/'),
    // The separator sorts below every escaped character, so names sort before their values.
    [...query]
      .map(([name, value]) => `${escape(name)} ${escape(value)}`)
      .sort()
      .join('&')
      .replaceAll(' ', '='),
    headerNames.map((name) => `${name}:${header(name)}\n`).join(''),
    headerNames.join(';'),
    header(PAYLOAD_HASH),
  ];
  const signed = [ALGORITHM, header('x-amz-date'), scope, sha256(canonical.join('\n'))].join('\n');
  const key = scope.split('/').reduce(hmac, Buffer.from(`AWS4${secret}`));
  return hmac(key, signed).toString('hex');
}

/** The same request, from the holder of `access`. */
export function resigned(original: Request, access: S3Access): Request {
  const request = unchunked(original);
  const { headers } = request;
  const now = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  delete headers['x-amz-security-token'];
  headers['x-amz-date'] = now;
  const scope = `${now.slice(0, 8)}/${access.region}/s3/aws4_request`;
  const headerNames = Object.keys(headers)
    .filter((name) => name === 'host' || name.startsWith('x-amz-'))
    .sort();
  const signature = signatureOf(request, { scope, headerNames }, access.secretAccessKey);
  headers.authorization =
    `${ALGORITHM} Credential=${access.accessKeyId}/${scope}, ` +
    `SignedHeaders=${headerNames.join(';')}, Signature=${signature}`;
  return request;
}

/** A copy with a plain body. The chunks of a streamed one are signed with the sender's key. */
export function unchunked(request: Request): Request {
  const headers = { ...request.headers };
  if (!String(headers[PAYLOAD_HASH]).startsWith('STREAMING-')) return { ...request, headers };
  const chunks: Buffer[] = [];
  let rest = request.body;
  for (let size = -1; size !== 0;) {
    const start = rest.indexOf('\r\n') + 2;
    size = parseInt(rest.toString('latin1', 0, start), 16);
    if (Number.isNaN(size)) throw new Error('The aws-chunked body is cut short');
    chunks.push(rest.subarray(start, start + size));
    rest = rest.subarray(size === 0 ? start : start + size + 2);
  }
  for (const [, name = '', value] of rest.toString().matchAll(/(x-amz-checksum-\w+):(\S+)/g)) {
    headers[name] = value;
  }
  for (const name of ['content-encoding', 'x-amz-decoded-content-length', 'x-amz-trailer']) {
    delete headers[name];
  }
  const body = Buffer.concat(chunks);
  headers['content-length'] = String(body.length);
  headers[PAYLOAD_HASH] = sha256(body);
  return { ...request, headers, body };
}

/** Decoded, and not through `URL`, which would resolve a `..` in a key. */
export function splitTarget(request: Request): { path: string; query: URLSearchParams } {
  const [path = '', ...query] = request.path.split('?');
  return { path: decodeURIComponent(path), query: new URLSearchParams(query.join('?')) };
}

const sha256 = (data: string | Buffer) => createHash('sha256').update(data).digest('hex');
const hmac = (key: Buffer, text: string) => createHmac('sha256', key).update(text).digest();
const escape = (text: string) =>
  encodeURIComponent(text).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
