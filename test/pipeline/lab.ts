import { afterAll, beforeAll, test } from 'vitest';
import { startIcebergJava } from '../lab/iceberg-java.ts';
import { startKafka } from '../lab/kafka.ts';
import { startKafkaCluster } from '../lab/kafka-cluster.ts';
import { startRestCatalog } from '../lab/rest-catalog.ts';
import { startS3 } from '../lab/s3.ts';
import { connectTopics } from '../runtime/sources/kafka/topics.ts';
import { builtCli } from '../support/built-cli.ts';
import { Scene } from './scene.ts';

/** Starts the servers for one file. Each `story` is a test that runs beside others, in its own scene. */
export function useLab({ isCluster = false, isOnFolder = false, ...kafkaOptions } = {}) {
  const lab = {};

  async function startBroker() {
    lab.kafka = await (isCluster ? startKafkaCluster : startKafka)(kafkaOptions);
    lab.topics = await connectTopics(lab.kafka.bootstrapServers);
  }

  async function startLake() {
    lab.s3 = await startS3();
    lab.rest = await startRestCatalog(isOnFolder ? {} : { s3: lab.s3 });
    lab.java = await startIcebergJava(lab.rest.clientProperties);
  }

  beforeAll(async () => {
    builtCli();
    const results = await Promise.allSettled([startBroker(), startLake()]);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  });
  afterAll(async () => {
    await lab.topics?.close();
    await Promise.all([lab.java, lab.rest, lab.s3, lab.kafka].map((server) => server?.stop()));
  });

  const withScene = test.extend({
    scene: async ({ task }, use) => {
      const scene = new Scene(lab);
      await use(scene);
      if (task.result?.state === 'fail')
        console.log(scene.pods.map(({ output }) => output).join('\n'));
      await scene.close();
    },
  });
  return { lab, story: withScene.concurrent };
}
