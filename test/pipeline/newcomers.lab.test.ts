/** A first pipeline, a takeover from another consumer, and a replay of dead letters. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import kafkajs from 'kafkajs';
import { expect } from 'vitest';
import { frazil, spawnFrazil } from '../support/built-cli.ts';
import { computed } from '../support/specs.ts';
import { useLab } from './lab.ts';
import { commitTo, range } from './scene.ts';

const { lab, story } = useLab();

story('init samples a topic, and its resources land it', async ({ scene }) => {
  await scene.open({ partitions: 2 });
  await scene.produce(50, { partitions: [0, 1] });
  const place = { cwd: scene.scratch };
  const from = ['--bootstrap-servers', lab.kafka.bootstrapServers.join(), '--topic'];
  const { stdout, stderr } = await frazil(['init', ...from, scene.name, '--sample', '20'], place);
  expect(stderr).toBe('Inferred 1 column from 20 records.\n');
  writeFileSync(join(scene.scratch, 'p.yaml'), stdout);
  expect((await frazil(['run', '-f', 'p.yaml', '--until-caught-up'], place)).stdout).toContain(
    '50 written',
  );
  expect((await frazil(['init', ...from, 'absent'], place)).stderr).toContain('absent');
});

story(
  'takeOverFrom waits for the group to stop, and starts at its offsets, once',
  async ({ scene }) => {
    const groupId = `connect-${scene.name}`;
    await scene.open({ partitions: 2, kafka: { takeOverFrom: 'misspelt' } });
    await scene.produce(10, { partitions: [0, 1] });
    expect((await scene.run()).stderr).toContain('the group "misspelt" has no offsets');

    const client = new kafkajs.Kafka({
      brokers: lab.kafka.bootstrapServers,
      logLevel: kafkajs.logLevel.NOTHING,
    });
    const old = client.consumer({ groupId, maxWaitTimeInMs: 100 });
    await old.connect();
    await old.subscribe({ topic: scene.name });
    await old.run({ autoCommit: false, eachMessage: async () => undefined });
    scene.configure({ kafka: { takeOverFrom: groupId } });
    const pod = await scene.start();
    expect((await pod.logged('trying again')).error).toContain('while it has members');
    await old.commitOffsets([{ topic: scene.name, partition: 0, offset: '3' }]);
    await old.disconnect();
    await scene.expectExactlyOnce([1, 3, 5, 6, 7, 8, 9]);

    await lab.topics.admin.deleteGroups([groupId]);
    await scene.produce(2, { partitions: [0, 1] });
    await scene.catchUp();
    await scene.expectExactlyOnce([1, 3, ...range(5, 12)]);
  },
);

story(
  'a replay of dead letters that is killed is finished by the next, in every sink',
  async ({ scene }) => {
    const out = await lab.topics.create();
    const sinks = [{ name: 'out', kafka: { topic: out } }];
    await scene.open({ sinks });
    const bad = { key: 'k', value: '{"id":"x1"}', headers: { trace: 't' } };
    await lab.topics.produce(scene.name, ['{"id":0}', bad, '{"id":2}']);
    await scene.catchUp();

    scene.configure({
      source: { columns: [{ name: 'id', type: 'string' }] },
      spec: { transform: { columns: computed({ id: "replace(id, 'x', '')::INTEGER" }) } },
    });
    const pod = await scene.start();
    await pod.logged('reading');
    const replay = () => spawnFrazil(['dead-letters', 'replay', '-f', pod.file], { stdin: '' });
    const held = scene.hold(commitTo('/events'));
    const first = replay();
    await held;
    first.child.kill('SIGKILL');
    expect(await replay().exited).toMatchObject({ code: 0, stdout: 'Nothing new to commit.\n' });
    await scene.expectExactlyOnce([0, 1, 2], { written: 3, dead_lettered: 1 });
    expect(await lab.kafka.javaConsume(out)).toMatchObject([
      {},
      {},
      { key: 'k', value: bad.value, headers: [['trace', 't']] },
    ]);
  },
);
