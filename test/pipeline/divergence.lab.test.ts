/** Several pipelines read one partition through a real unclean leader election. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { sabotage } from '../support/sabotage.ts';
import { useLab } from './lab.ts';
import { range, Scene, SHORT_SESSION } from './scene.ts';

const { lab } = useLab({ isCluster: true });
const topic = 'diverging';
const CUT = [{ topic, partition: 0, epoch: 0, from: 100, to: 200 }];
const scenes = {};
let watcher;

const send = (ids) =>
  lab.topics.produce(
    topic,
    ids.map((id) => JSON.stringify({ id })),
  );
const reading = (more = {}) => ({ kafka: { topics: [topic], ...SHORT_SESSION, ...more } });
const GOES_ON = reading({ onOffsetsLost: 'Continue' });
const outOf = (scene) => `${scene.name}-out`;
const idsIn = async (name) =>
  (await lab.kafka.javaConsume(name)).map(({ value }) => JSON.parse(value).id);

/** Ids 100-199 are read and then cut. The log then grows past its old end, with 190-339. */
beforeAll(async () => {
  await lab.kafka.createTopic(topic);
  for (const name of ['stopped', 'blind', 'running', 'ahead']) {
    scenes[name] = new Scene(lab);
    scenes[name].configure(reading());
  }
  const { stopped, blind, running, ahead } = scenes;
  for (const scene of [running, ahead]) {
    await lab.kafka.createTopic(outOf(scene));
    scene.configure({ ...GOES_ON, sinks: [{ name: 'out', kafka: { topic: outOf(scene) } }] });
  }
  running.configure({ spec: { transform: { deduplicate: { key: ['id'], window: '1h' } } } });
  await send(range(0, 100));
  watcher = await running.start();
  await ahead.catchUp();
  ahead.configure({ checkpoint: { interval: '1h' } });
  const truncation = await lab.kafka.electUncleanly({ topic, partition: 0 }, async () => {
    await send(range(100, 200));
    const doomed = await ahead.start();
    await Promise.all([stopped.catchUp(), blind.catchUp(), running.landed(range(0, 200))]);
    await eventually(async () => expect(await idsIn(outOf(ahead))).toHaveLength(200));
    await doomed.stop('SIGKILL');
  });
  expect(truncation).toMatchObject({ truncatedTo: 100, previousEnd: 200 });
  await send(range(190, 340));
});

afterAll(() => Promise.all(Object.values(scenes).map((scene) => scene.close())));

const EVERY_RECORD = [...range(0, 200), ...range(190, 340)].sort((a, b) => a - b);

test.concurrent('a pipeline that was down stops, and names the offsets', async () => {
  const { stopped: scene } = scenes;
  const diverged = { ok: false, faults: [{ kind: 'diverged', offsets: CUT }] };
  expect(await scene.audit('--deep')).toMatchObject(diverged);
  for (let start = 0; start < 2; start++) {
    expect(await scene.run()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        /offsets 100-199 of diverging partition 0 .* unclean .*onOffsetsLost/,
      ),
    });
  }
  expect(await scene.audit()).toMatchObject(diverged);
  expect(await scene.ids()).toEqual(range(0, 200));

  scene.configure(GOES_ON);
  await scene.catchUp();
  const { notes } = await scene.expectExactlyOnce(EVERY_RECORD);
  expect(notes).toMatchObject([{ kind: 'diverged', offsets: CUT }]);
});

test.concurrent('without the leader epoch, a hundred records are skipped', async () => {
  const { blind: scene } = scenes;
  const env = sabotage({
    'runtime/kafka/divergence.ts': {
      'DivergenceCheck.prototype.find': async () => undefined,
    },
  });
  scene.configure({ env });
  await scene.catchUp();
  expect(await scene.ids()).toEqual([...range(0, 200), ...range(290, 340)]);
});

test.concurrent(
  'a running pod goes on as its spec allows, and still drops what is sent again',
  async () => {
    const { running: scene } = scenes;
    await scene.landed(range(0, 340));
    expect(await watcher.metric('log_divergences_total')).toBe(1);
    expect(watcher.logs('offsets 100-199 of diverging partition 0')).toHaveLength(1);
    await scene.expectExactlyOnce(range(0, 340), { written: 340, deduplicated: 10 });
    expect(await idsIn(outOf(scene))).toEqual(range(0, 340));
  },
);

test.concurrent(
  'a Kafka sink that was ahead of the ledger gets the records that took those offsets',
  async () => {
    const { ahead: scene } = scenes;
    await scene.catchUp();
    expect(await scene.ids()).toEqual([...range(0, 100), ...range(190, 340)]);
    expect(await idsIn(outOf(scene))).toEqual([...range(0, 200), ...range(190, 340)]);
  },
);
