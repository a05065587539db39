/** One unclean election, on a topic that is one pipeline's sink and the source of two others. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startClickHouse } from '../lab/clickhouse.ts';
import { startKafkaCluster } from '../lab/kafka-cluster.ts';
import { connectTopics } from '../runtime/sources/kafka/topics.ts';
import { builtCli, frazil, spawnFrazil } from '../support/built-cli.ts';
import { eventually } from '../support/eventually.ts';
import { sabotage } from '../support/sabotage.ts';
import { catalog, pipeline, secret, toYaml } from '../support/specs.ts';
import { scratchFolder } from '../support/workspace.ts';
import { range } from './scene.ts';

let kafka, topics, house;
beforeAll(async () => {
  builtCli();
  house = await startClickHouse();
  kafka = await startKafkaCluster();
  topics = await connectTopics(kafka.bootstrapServers);
});
afterAll(async () => {
  await topics?.close();
  await Promise.all([kafka?.stop(), house?.stop()]);
});

/** A pipeline from one topic to the topic of its own name. */
function relay(name, from, sinks = []) {
  const folder = scratchFolder();
  const file = join(folder, 'spec.yaml');
  const { bootstrapServers } = kafka;
  const spec = {
    source: {
      kafka: { bootstrapServers, topics: [from], sessionTimeout: '3s', onOffsetsLost: 'Continue' },
      columns: [{ name: 'id', type: 'int' }],
    },
    sinks: [{ name: 'out', kafka: { topic: name } }, ...sinks],
    checkpoint: { catalogRef: { name: 'lake' }, interval: '1h' },
  };
  const lake = catalog({ type: 'hadoop', warehouse: join(folder, 'lake') });
  writeFileSync(file, toYaml([lake, secret('house', house.login), pipeline(spec, name)]));
  const run = ['run', '--listen', '127.0.0.1:0', '-f', file];
  return {
    async catchUp(env = {}) {
      const { code, stderr } = await frazil([...run, '--until-caught-up'], { env });
      expect(code, stderr).toBe(0);
    },
    async dieAfterSending(count) {
      const { child, exited } = spawnFrazil(run);
      const sent = async () => Number((await topics.offsets(name))[0].high);
      await eventually(async () => expect(await sent()).toBeGreaterThan(count)).finally(() =>
        child.kill('SIGKILL'),
      );
      await exited;
    },
    audit: async () =>
      JSON.parse((await frazil(['audit', '--deep', '-o', 'json', '-f', file])).stdout)[0],
    sent: async () => (await kafka.javaConsume(name)).map(({ value }) => JSON.parse(value).id),
  };
}

test("the audit names what a sink's topic lost, and sinks send what took its offsets", async () => {
  for (const topic of ['source', 'cut', 'ahead', 'unmended', 'decided'])
    await kafka.createTopic(topic);
  const produce = (from, to) =>
    topics.produce(
      'source',
      range(from, to).map((id) => JSON.stringify({ id })),
    );
  const access = { url: house.url, credentialsSecretRef: { name: 'house' } };
  const clickhouse = { ...access, table: 'decided', create: { orderBy: ['id'] } };
  const [cut, ahead, unmended] = [
    relay('cut', 'source'),
    relay('ahead', 'cut'),
    relay('unmended', 'cut'),
  ];
  const decided = relay('decided', 'cut', [{ name: 'house', clickhouse }]);

  await produce(0, 3);
  await cut.catchUp();
  await kafka.electUncleanly({ topic: 'cut', partition: 0 }, async () => {
    await produce(3, 6);
    await cut.catchUp();
    await Promise.all([ahead.dieAfterSending(6), unmended.dieAfterSending(6), decided.catchUp()]);
  });
  await produce(6, 9);
  await cut.catchUp();
  const mend = { stillInSource: async (offset) => offset };
  await Promise.all([
    ahead.catchUp(),
    decided.catchUp(),
    unmended.catchUp(sabotage({ 'runtime/sinks/kafka/group-position.ts': mend })),
  ]);

  expect(await cut.audit()).toMatchObject({
    faults: [{ kind: 'missing', offsets: [{ topic: 'source', partition: 0, from: 3, to: 6 }] }],
    notChecked: [],
  });
  expect(await ahead.sent()).toEqual(range(0, 9));
  expect(await ahead.audit()).toMatchObject({ faults: [], notChecked: [] });
  expect(await unmended.sent()).toEqual(range(0, 6));
  expect(await decided.sent()).toEqual(range(0, 9));
  expect(await decided.audit()).toMatchObject({ faults: [] });
  expect(await house.query('SELECT id FROM decided ORDER BY id')).toEqual(
    range(0, 9).map((id) => ({ id })),
  );
});
