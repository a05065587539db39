/** Pods of the release and of today's code on one pipeline, as during an upgrade and its undoing. */
import { GetObjectCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, onTestFailed, onTestFinished, test } from 'vitest';
import { startIcebergJava } from '../lab/iceberg-java.ts';
import { startKafka } from '../lab/kafka.ts';
import { readParquetFolder } from '../lab/pyiceberg.ts';
import { startRestCatalog } from '../lab/rest-catalog.ts';
import { startS3 } from '../lab/s3.ts';
import { eventually } from '../support/eventually.ts';
import { type Deployment, openDeployment, type Pod } from './roll/deployment.ts';
import { openTraffic, type Traffic } from './roll/traffic.ts';
import { type Build, releasedBuild, todaysBuild } from './support/build.ts';

const lab = {};
let release: Build;
let today: Build;

beforeAll(async () => {
  [release, today] = [await releasedBuild(), todaysBuild()];
  lab.kafka = await startKafka();
  lab.s3 = await startS3();
  lab.rest = await startRestCatalog({ s3: lab.s3 });
  lab.java = await startIcebergJava(lab.rest.clientProperties);
});
afterAll(() => Promise.all(Object.values(lab).map((server) => server.stop())));

async function deploy() {
  const deployment = await openDeployment(lab);
  const traffic = await openTraffic(lab.kafka.bootstrapServers, deployment.name);
  onTestFailed(() => console.log(deployment.logs()));
  onTestFinished(() => Promise.all([deployment.close(), traffic.close()]));
  return { deployment, traffic };
}

const byId = (rows) =>
  rows
    .map(({ id, account, copy }) => ({ id: Number(id), account: Number(account), copy }))
    .sort((a, b) => a.id - b.id);

async function expectExactlyOnce(deployment: Deployment, { model }: Traffic) {
  const { name, deadLetters, parquetPath } = deployment;
  const latest = new Map(model.rows.map((row) => [row.account, row]));
  const appended = byId(await lab.java.read(`${name}.appended`));
  expect(appended.filter(({ copy }) => copy === 'repeat').length, 'repeats that landed').toBe(0);
  expect(appended).toEqual(model.rows);
  expect(byId(await lab.java.read(`${name}.upserted`))).toEqual(byId([...latest.values()]));
  expect(byId((await readParquetFolder(lab.s3, parquetPath)).rows)).toEqual(model.rows);
  const letters = (await lab.java.read(deadLetters)).map(({ value }) =>
    String(Buffer.from(value, 'hex')),
  );
  expect(letters.sort()).toEqual(model.broken.toSorted());

  const totals = {
    written: model.rows.length,
    deduplicated: model.repeats,
    dead_lettered: model.broken.length,
  };
  for (const build of [today, release]) {
    const audit = await deployment.audit(build, '--deep');
    expect(audit).toMatchObject({ ok: true, faults: [], totals });
    expect(audit.notes.map(({ kind }) => kind)).not.toContain('unpublished');
  }
}

/** Replaces two pods with two of another build. One old pod is stopped, and the other crashes. */
async function roll(
  deployment: Deployment,
  traffic: Traffic,
  [stopped, crashed]: Pod[],
  to: Build,
) {
  const first = await deployment.startPod(to);
  await first.commitsMore();
  await traffic.repeatAll();
  for (const pod of [stopped, crashed, first]) await pod.commitsMore();
  await stopped.stop();

  const { code, stdout, stderr } = await deployment.maintain(to);
  expect(code, stdout + stderr).toBe(0);
  await traffic.repeatAll();
  for (const pod of [crashed, first]) await pod.commitsMore();
  // No pod of its own build is left to publish its checkpoint.
  await crashed.crashBeforePublishing();

  const second = await deployment.startPod(to);
  await second.commitsMore();
  await traffic.repeatAll();
  for (const pod of [first, second]) await pod.commitsMore();
  return [first, second];
}

test.for(['forward', 'back'])(
  'a roll %s loses and repeats nothing',
  { timeout: 900_000 },
  async (way) => {
    const [from, to] = way === 'forward' ? [release, today] : [today, release];
    const { deployment, traffic } = await deploy();
    let pods = [await deployment.startPod(from), await deployment.startPod(from)];
    await traffic.during(async () => {
      for (const pod of pods) await pod.commitsMore();
      pods = await roll(deployment, traffic, pods, to);
    });
    for (const pod of pods) await pod.stop();
    await deployment.catchUp(to);
    await expectExactlyOnce(deployment, traffic);
  },
);

/** What a pod that must stop may not change. */
async function storedState({ name, ledger, deadLetters, parquetPath }: Deployment) {
  const tables = [`${name}.appended`, `${name}.upserted`, ledger, deadLetters];
  return {
    tables: await Promise.all(tables.map((table) => lab.java.describe(table))),
    files: byId((await readParquetFolder(lab.s3, parquetPath)).rows),
  };
}

async function expectRefusal(pod: Pod, message: string) {
  const { code, stderr } = await pod.exited;
  expect(code, stderr).toBe(1);
  expect(stderr).toContain(message);
  expect(pod.failureReport()).toEqual({
    reason: 'LedgerMismatch',
    message: expect.stringContaining(message),
    lasting: true,
  });
}

async function setLedgerFormat({ ledger }: Deployment, version: string) {
  const updates = [{ action: 'set-properties', updates: { 'frazil.format-version': version } }];
  const response = await fetch(`${lab.rest.uri}/v1/namespaces/${ledger.replace('.', '/tables/')}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ requirements: [], updates }),
  });
  expect(response.status).toBe(200);
}

test('at a ledger of a later format the release stops, and spoils nothing', async () => {
  const { deployment, traffic } = await deploy();
  await traffic.sendBatch();
  const running = await deployment.startPod(release);
  await eventually(async () => {
    const { totals, notes } = await deployment.audit(release);
    expect([totals.written, totals.dead_lettered, notes]).toEqual([
      traffic.model.rows.length,
      1,
      [],
    ]);
  });

  await setLedgerFormat(deployment, '2');
  const before = await storedState(deployment);
  await traffic.sendBatch();
  const message = 'the ledger table has format 2; this release reads format 1';
  await expectRefusal(running, message);
  await expectRefusal(await deployment.startPod(release), message);
  expect(await storedState(deployment)).toEqual(before);
  expect(await deployment.maintain(release)).toMatchObject({ code: 1 });
  expect(await lab.java.describe(deployment.ledger)).toEqual(before.tables[2]);

  await setLedgerFormat(deployment, '1');
  await traffic.repeatAll();
  await deployment.catchUp(today);
  await expectExactlyOnce(deployment, traffic);
});

function storedFile(location: string) {
  const { endpoint, region, accessKeyId, secretAccessKey } = lab.s3;
  const credentials = { accessKeyId, secretAccessKey };
  const client = new S3Client({ endpoint, region, credentials, forcePathStyle: true });
  onTestFinished(() => client.destroy());
  const [, Bucket, Key] = /^s3:\/\/([^/]+)\/(.*)/.exec(location);
  return {
    read: async () =>
      (await client.send(new GetObjectCommand({ Bucket, Key }))).Body.transformToString(),
    write: (Body: string) => client.send(new PutObjectCommand({ Bucket, Key, Body })),
  };
}

test('at a checkpoint file of a later format the release stops, and spoils nothing', async () => {
  const { deployment, traffic } = await deploy();
  await traffic.sendBatch();
  await deployment.catchUp(release);
  await traffic.sendBatch();
  await (await deployment.startPod(today)).crashBeforePublishing();

  const { properties } = await lab.java.describe(deployment.ledger);
  const newest = Object.keys(properties)
    .filter((key) => key.startsWith('frazil.checkpoint.'))
    .sort()
    .at(-1);
  const { path } = JSON.parse(properties[newest]);
  const file = storedFile(path);
  const original = await file.read();
  const later = JSON.stringify({ ...JSON.parse(original), formatVersion: 2 });
  await file.write(later);

  const pod = await deployment.startPod(release);
  const refusal = `the checkpoint file ${path} is damaged, or from a later release`;
  await expectRefusal(pod, refusal);
  // By now, commits that the killed pod had in flight are over.
  const before = await storedState(deployment);
  await traffic.sendBatch();
  await expectRefusal(await deployment.startPod(release), refusal);
  expect(await storedState(deployment)).toEqual(before);
  expect(await file.read()).toBe(later);

  await file.write(original);
  await traffic.repeatAll();
  await deployment.catchUp(today);
  await expectExactlyOnce(deployment, traffic);
});
