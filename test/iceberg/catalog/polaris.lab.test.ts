import { randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { ensureTable } from '../../../iceberg/catalog/ensure.ts';
import { appendFiles } from '../../../iceberg/table/actions.ts';
import { makeCertificates } from '../../lab/certificates.ts';
import { startFaultProxy, type Request } from '../../lab/fault-proxy.ts';
import { startPolaris, type Polaris } from '../../lab/polaris.ts';
import { startS3, type S3 } from '../../lab/s3.ts';
import type { Answer } from '../../lab/support/http.ts';
import { appendEach, liveIds, newIdentifier, range, temporaryFolder } from '../table/fixtures.ts';
import { definition, sampleFile } from '../table/samples.ts';
import { connectForTest, filesBelow } from './conformance.ts';
import { polarisConfig, s3Settings } from './lab-configs.ts';

let s3: S3;
beforeAll(async () => void (s3 = await startS3()));
afterAll(() => s3?.stop());

const isCommit = ({ method, path }: Request) => method === 'POST' && path.endsWith('/events');

async function proxyTo(...args: Parameters<typeof startFaultProxy>) {
  const proxy = await startFaultProxy(...args);
  onTestFinished(proxy.stop);
  return proxy;
}

describe('Polaris', () => {
  let polaris: Polaris;
  beforeAll(async () => void (polaris = await startPolaris({ s3 })));
  afterAll(() => polaris?.stop());

  /** A table with file 0, reached through a proxy, and directly by another writer. */
  async function proxiedTable() {
    const config = { ...polarisConfig(polaris, await polaris.createCatalog()), s3: s3Settings(s3) };
    const proxy = await proxyTo(polaris.uri);
    const catalog = await connectForTest({ ...config, uri: proxy.url });
    const created = await ensureTable(catalog, newIdentifier(), definition());
    const table = await appendEach(catalog, created, [0]);
    return { proxy, catalog, table, other: await connectForTest(config) };
  }

  it.each<Answer>([
    { status: 503 },
    { status: 409 },
    'drop',
    { status: 400, body: '{"error":{"type":"CommitStateUnknownException"}}' },
  ])('lands once when a commit is applied, overtaken, and answered with %j', async (lie) => {
    const { proxy, catalog, table, other } = await proxiedTable();
    proxy.intercept(async (request, forward) => {
      if (!isCommit(request)) return forward();
      await forward();
      await appendEach(other, await other.loadTable(table.identifier), [2]);
      return lie;
    });
    const prepare = vi.fn(() => ({}));
    const result = await appendFiles(catalog, table, { files: [sampleFile(table, 1)], prepare });

    expect(result.committed).toBe(true);
    expect(prepare).toHaveBeenCalledTimes(1);
    expect(await liveIds(result.table)).toEqual([0, 1, 2]);
    expect((await filesBelow(table)).filter((f) => f.location.endsWith('.avro'))).toHaveLength(6);
  });

  it('rebases after the 400 for a stale sequence number, and surfaces other 400s', async () => {
    const { proxy, catalog, table, other } = await proxiedTable();
    await appendEach(other, table, [9], 'audit');
    const statuses: number[] = [];
    proxy.intercept(async (request, forward) => {
      const answer = await forward();
      if (isCommit(request)) statuses.push(answer.status);
      return answer;
    });
    const after = await appendEach(catalog, table, [1]);
    expect(await liveIds(after)).toEqual([0, 1]);

    const prepare = () => ({ setProperties: { 'polaris.reserved': '1' } });
    await expect(appendFiles(catalog, after, { files: [], prepare })).rejects.toMatchObject({
      code: 'Rejected',
      message: expect.stringContaining('polaris.'),
    });
    expect(statuses).toEqual([400, 200, 400]);
  });

  it("falls back on AWS's default chain where it cannot vend", async () => {
    vi.stubEnv('AWS_PROFILE', undefined);
    vi.stubEnv('AWS_ACCESS_KEY_ID', s3.accessKeyId);
    vi.stubEnv('AWS_SECRET_ACCESS_KEY', s3.secretAccessKey);
    onTestFinished(() => void vi.unstubAllEnvs());
    const lake = await polaris.createCatalog({ stsUnavailable: true });
    const catalog = await connectForTest(polarisConfig(polaris, lake));
    const table = await ensureTable(catalog, newIdentifier(), definition());
    expect(await liveIds(await appendEach(catalog, table, [0]))).toEqual([0]);
  });

  it('and its store are trusted through a custom authority, and not without it', async () => {
    const { ca, server: tls } = await makeCertificates();
    const front = await proxyTo(polaris.uri, { tls });
    const store = await proxyTo(s3.endpoint, { tls });
    const config = {
      ...polarisConfig(polaris, await polaris.createCatalog()),
      uri: front.url,
      s3: { ...s3Settings(s3), endpoint: store.url },
    };
    await expect(connectForTest(config)).rejects.toThrow(/certificate/);

    const catalog = await connectForTest({ ...config, ca });
    const table = await ensureTable(catalog, newIdentifier(), definition());
    expect(await liveIds(await appendEach(catalog, table, [0]))).toEqual([0]);
    expect(store.requests).not.toEqual([]);
  });
});

describe('tokens and vended credentials that last three seconds', () => {
  let polaris: Polaris;
  beforeAll(async () => {
    polaris = await startPolaris({ s3, tokenSeconds: 3, credentialSeconds: 3 });
  });
  afterAll(() => polaris?.stop());

  it('are renewed between commits, and in the middle of a multipart upload', async () => {
    const front = await proxyTo(polaris.uri);
    const store = await proxyTo(polaris.s3Endpoint);
    const lake = await polaris.createCatalog({ endpoint: store.url });
    const catalog = await connectForTest({ ...polarisConfig(polaris, lake), uri: front.url });
    let table = await ensureTable(catalog, newIdentifier(), definition());
    for (const id of range(8)) {
      table = await appendEach(catalog, table, [id]);
      await sleep(500);
    }
    expect(await liveIds(table)).toEqual(range(8));
    expect(front.requests.filter(({ path }) => path.endsWith('/tokens')).length).toBeGreaterThan(1);

    const bytes = randomBytes(17_000_000);
    const source = join(await temporaryFolder(), 'source');
    await writeFile(source, bytes);
    store.intercept(async (request, forward) => {
      const answer = await forward();
      if (request.path.includes('partNumber=1')) await sleep(3000);
      return answer;
    });
    await table.storage.upload(source, `${table.metadata.location}/data/large`);

    const tokensOf = (pattern: RegExp) =>
      store.requests
        .filter(({ path }) => pattern.test(path))
        .map((r) => r.headers['x-amz-security-token']);
    expect(tokensOf(/partNumber/).length).toBeGreaterThanOrEqual(3);
    expect(tokensOf(/uploadId/).at(-1)).not.toBe(tokensOf(/\?uploads/).at(-1));
    const stored = await table.storage.read(`${table.metadata.location}/data/large`);
    expect(stored.equals(bytes)).toBe(true);
  });
});
