import { GetObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { AssumeRoleCommand, STSClient } from '@aws-sdk/client-sts';
import { Kafka as Client, type KafkaConfig, logLevel } from 'kafkajs';
import { Agent, fetch } from 'undici';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startFaultProxy } from './fault-proxy.ts';
import { type SecureKafka, startKafka } from './kafka.ts';
import { startMinio } from './minio.ts';
import { type RestCatalog, startRestCatalog } from './rest-catalog.ts';
import { type S3, s3Client, startS3 } from './s3.ts';

let kafka: SecureKafka;
let seaweedFs: S3;
let minio: S3;
let catalog: RestCatalog;

beforeAll(async () => {
  [kafka, seaweedFs, minio, catalog] = await Promise.all([
    startKafka({ secure: true, properties: { 'num.partitions': 2 } }),
    startS3(),
    startMinio(),
    startRestCatalog(),
  ]);
  await Promise.all([seaweedFs, minio].map((s3) => s3.createBucket('bucket')));
});
afterAll(() => Promise.all([kafka?.stop(), seaweedFs?.stop(), minio?.stop(), catalog?.stop()]));

describe('Kafka', () => {
  async function connect(config: KafkaConfig) {
    const admin = new Client({ logLevel: logLevel.NOTHING, ...config }).admin();
    onTestFinished(() => admin.disconnect());
    await admin.connect();
    return admin;
  }
  async function brokersSeenBy(config: KafkaConfig) {
    const admin = await connect({ retry: { retries: 0 }, ...config });
    return (await admin.describeCluster()).brokers.map(({ host, port }) => `${host}:${port}`);
  }

  test('serves TLS, and mTLS only to a client with a certificate', async () => {
    const { tls, mtls } = kafka.listeners;
    const { ca, client } = kafka.certificates;
    expect(await brokersSeenBy({ brokers: tls, ssl: { ca } })).toEqual(tls);
    expect(await brokersSeenBy({ brokers: mtls, ssl: { ca, ...client } })).toEqual(mtls);
    await expect(brokersSeenBy({ brokers: mtls, ssl: { ca } })).rejects.toThrow();
    await expect(brokersSeenBy({ brokers: tls, ssl: true })).rejects.toThrow('certificate');
  });

  test.each(['sasl', 'saslTls'] as const)('checks each mechanism on %s', async (listener) => {
    const { users, certificates, oauthToken } = kafka;
    const brokers = kafka.listeners[listener];
    const ssl = listener === 'saslTls' && { ca: certificates.ca };
    const login = (sasl: KafkaConfig['sasl']) => brokersSeenBy({ brokers, ssl, sasl });
    const bearer = (value: string) =>
      login({ mechanism: 'oauthbearer', oauthBearerProvider: async () => ({ value }) });

    expect(await login({ mechanism: 'plain', ...users.plain })).toEqual(brokers);
    expect(await login({ mechanism: 'scram-sha-256', ...users.scramSha256 })).toEqual(brokers);
    expect(await login({ mechanism: 'scram-sha-512', ...users.scramSha512 })).toEqual(brokers);
    expect(await bearer(oauthToken())).toEqual(brokers);
    await expect(login({ mechanism: 'plain', ...users.plain, password: 'x' })).rejects.toThrow(
      'authentication failed',
    );
  });

  test("keeps what Java's producer sent, in every codec, across a restart", async () => {
    const codecs = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;
    const values = ['text', Buffer.from([0xff]), null];
    await kafka.javaProduce(
      ...codecs.map((codec) => ({ topic: 't', codec, values, partition: 1 })),
    );
    await kafka.restart();
    const admin = await connect({ brokers: kafka.bootstrapServers });
    const offsets = await admin.fetchTopicOffsets('t');
    expect(offsets.find(({ partition }) => partition === 1)?.high).toBe('15');
  });
});

const putObject = (access: Parameters<typeof s3Client>[0], Key: string, input = {}) =>
  s3Client(access).send(new PutObjectCommand({ Bucket: 'bucket', Key, Body: 'x', ...input }));

describe.each([
  ['SeaweedFS', () => seaweedFs],
  ['MinIO', () => minio],
])('S3 on %s', (_name, store) => {
  const put = (Key: string, changes = {}, input = {}) =>
    putObject({ ...store(), ...changes }, Key, input);

  test('refuses a wrong key', async () => {
    await expect(put('a', { secretAccessKey: 'wrong' })).rejects.toMatchObject({
      name: 'SignatureDoesNotMatch',
    });
  });

  test('gives racing conditional puts one winner', async () => {
    const racers = Array.from({ length: 8 }, () => put('race', {}, { IfNoneMatch: '*' }));
    const outcomes = await Promise.allSettled(racers);
    expect(outcomes.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  });

  test('takes signed requests through the fault proxy', async () => {
    const proxy = await startFaultProxy(store().endpoint);
    onTestFinished(proxy.stop);
    await put('a b', { endpoint: proxy.url });
    const client = s3Client({ ...store(), endpoint: proxy.url });
    const { Body } = await client.send(new GetObjectCommand({ Bucket: 'bucket', Key: 'a b' }));
    expect(await Body?.transformToString()).toBe('x');
    expect(proxy.requests.map(({ method }) => method)).toEqual(['PUT', 'GET']);
  });
});

describe('MinIO', () => {
  test('refuses a write to a missing bucket', async () => {
    await expect(putObject(minio, 'a', { Bucket: 'absent' })).rejects.toMatchObject({
      name: 'NoSuchBucket',
    });
  });

  test('vends credentials that a session policy confines', async () => {
    const { endpoint, region, accessKeyId, secretAccessKey } = minio;
    const sts = new STSClient({ endpoint, region, credentials: { accessKeyId, secretAccessKey } });
    const allowed = { Effect: 'Allow', Action: 's3:*', Resource: 'arn:aws:s3:::bucket/inside/*' };
    const { Credentials } = await sts.send(
      new AssumeRoleCommand({
        RoleArn: 'arn:aws:iam::000000000000:role/lab',
        RoleSessionName: 'lab',
        Policy: JSON.stringify({ Version: '2012-10-17', Statement: [allowed] }),
      }),
    );
    const vended = {
      ...minio,
      accessKeyId: Credentials.AccessKeyId,
      secretAccessKey: Credentials.SecretAccessKey,
      sessionToken: Credentials.SessionToken,
    };
    await expect(putObject(vended, 'inside/a')).resolves.toHaveProperty('ETag');
    await expect(putObject(vended, 'outside/a')).rejects.toMatchObject({ name: 'AccessDenied' });
  });
});

test('the fault proxy can refuse, drop, or forward and then lie, over TLS', async () => {
  const { ca, server } = kafka.certificates;
  const proxy = await startFaultProxy(catalog.uri, { tls: server });
  onTestFinished(proxy.stop);
  const dispatcher = new Agent({ connect: { ca } });
  const create = async (name: string) => {
    const body = JSON.stringify({ namespace: [name] });
    return (await fetch(`${proxy.url}/v1/namespaces`, { method: 'POST', body, dispatcher })).status;
  };

  proxy.intercept(() => ({ status: 503 }));
  expect(await create('refused')).toBe(503);
  proxy.intercept(() => 'drop');
  await expect(create('dropped')).rejects.toThrow('fetch failed');
  proxy.intercept(async (_, forward) => ({ ...(await forward()), status: 502, body: 'lost' }));
  expect(await create('landed')).toBe(502);

  proxy.intercept(undefined);
  const retries = [await create('refused'), await create('dropped'), await create('landed')];
  expect(retries).toEqual([200, 200, 409]);
});
