import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { startIcebergJava } from '../lab/iceberg-java.ts';
import { startPolaris } from '../lab/polaris.ts';
import { secret } from '../support/specs.ts';
import { useLab } from './lab.ts';
import { commitTo, range, refusal } from './scene.ts';

const { lab, story } = useLab({ secure: true });
const CREDENTIAL_SECONDS = Number(process.env.FRAZIL_TEST_CREDENTIAL_SECONDS ?? 5);

function expectHidden(output, ...secrets) {
  for (const text of secrets) {
    expect(output).not.toContain(text);
    expect(output).not.toContain(Buffer.from(text).toString('base64'));
  }
}

describe.concurrent('through Polaris', () => {
  async function openOnPolaris(scene, options = {}) {
    const server = scene.own(await startPolaris({ s3: lab.s3, ...options }));
    const catalog = await server.createCatalog();
    await scene.open({ polaris: { ...catalog, uri: server.uri } });
    const startReader = async () =>
      (scene.reader = scene.own(await startIcebergJava(catalog.clientProperties)));
    return { ...catalog, startReader };
  }

  story('rows land with OAuth2, and a stale sequence number is rebased', async ({ scene }) => {
    const { startReader, clientSecret } = await openOnPolaris(scene);
    const java = await startReader();
    // Polaris checks only a snapshot that has a parent.
    await scene.produce(10);
    await scene.catchUp();
    await scene.produce(10);
    const statuses = [];
    scene.intercept((request, forward) => {
      if (!commitTo('/events')(request)) return undefined;
      return (async () => {
        // A commit to another branch takes the sequence number, and leaves main where it was.
        if (statuses.length === 0)
          await java.append(scene.table(), [{ id: -1 }], { branch: 'other' });
        const answer = await forward();
        statuses.push(answer.status);
        return answer;
      })();
    });
    const { stdout, stderr } = await scene.run('--log-level', 'debug');
    expect(statuses, stderr).toEqual([400, 200]);
    expect(stderr).not.toContain('failed');
    expectHidden(stdout + stderr, clientSecret);
    await scene.expectExactlyOnce();
  });

  story('any other 400 surfaces', async ({ scene }) => {
    await openOnPolaris(scene);
    scene.configure({ checkpoint: { tolerableFailures: 0 } });
    await scene.produce(1);
    scene.intercept((request) =>
      commitTo('/events')(request) ? refusal(400, 'bad location') : undefined,
    );
    expect(await scene.run()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('bad location'),
    });
  });

  story('tokens and vended credentials are renewed over four lifetimes', async ({ scene }) => {
    const lifetimes = { tokenSeconds: CREDENTIAL_SECONDS, credentialSeconds: CREDENTIAL_SECONDS };
    const { warehouse } = await openOnPolaris(scene, lifetimes);
    let tokens = 0;
    let metadataLocation;
    scene.intercept((request, forward) => {
      if (request.path.endsWith('/oauth/tokens')) tokens++;
      if (!commitTo('/events')(request)) return undefined;
      return forward().then((answer) => {
        if (answer.status === 200) metadataLocation = JSON.parse(answer.body)['metadata-location'];
        return answer;
      });
    });
    const pod = await scene.start();
    await pod.owns(1);
    for (const end = Date.now() + 4000 * CREDENTIAL_SECONDS; Date.now() < end; await sleep(1000)) {
      await scene.produce(3);
    }
    await pod.reaches('offsets_total{outcome="written"}', scene.sent);
    expect(await pod.metric('checkpoints_total{result="failed"}')).toBe(0);
    expect(tokens).toBeGreaterThanOrEqual(4);
    expect(metadataLocation).toContain(warehouse);

    // Java reads with the store's own keys, so that its credentials cannot expire.
    scene.reader = readerAt(() => metadataLocation);
    await scene.expectExactlyOnce();
  });
});

/** Iceberg Java on a metadata file, with no catalog between. */
function readerAt(location) {
  return { read: () => lab.java.read(location()), planFiles: () => lab.java.planFiles(location()) };
}

story('a Hadoop catalog on S3 takes the commits of two pods', async ({ scene }) => {
  const both = { partitions: [0, 1] };
  await lab.s3.createBucket(scene.name);
  await scene.open({ partitions: 2, hadoopWarehouse: `s3://${scene.name}/lake` });
  const pods = [await scene.start(), await scene.start()];
  await Promise.all(pods.map((pod) => pod.owns(1)));
  for (let round = 1; round <= 3; round++) {
    await scene.produce(10, both);
    await Promise.all(
      pods.map((pod) => pod.reaches('offsets_total{outcome="written"}', 5 * round)),
    );
  }
  // Its creation and six commits make seven versions.
  const metadata = `s3://${scene.name}/lake/${scene.name}/events/metadata`;
  scene.reader = readerAt(() => `${metadata}/v7.metadata.json`);
  await scene.expectExactlyOnce(range(0, 30));
});

describe.concurrent('Kafka over TLS and SASL, from Secrets', () => {
  async function runWith(scene, password) {
    const { listeners, users, certificates } = lab.kafka;
    await scene.open({
      kafka: {
        bootstrapServers: listeners.saslTls,
        tls: { caSecretRef: { name: 'kafka', key: 'ca.crt' } },
        sasl: { mechanism: 'SCRAM-SHA-512', credentialsSecretRef: { name: 'kafka' } },
      },
      secrets: [
        secret('kafka', {
          'ca.crt': certificates.ca,
          username: users.scramSha512.username,
          password,
        }),
      ],
    });
    await scene.produce(5);
    const result = await scene.run('--log-level', 'debug');
    expectHidden(result.stdout + result.stderr, password, lab.s3.secretAccessKey);
    return result;
  }

  story('lands rows, and shows no secret', async ({ scene }) => {
    expect(await runWith(scene, lab.kafka.users.scramSha512.password)).toMatchObject({ code: 0 });
    await scene.expectExactlyOnce();
  });

  story('stops on a wrong password, and does not show it', async ({ scene }) => {
    const result = await runWith(scene, 'not-the-password');
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/authentication/i) });
  });
});
