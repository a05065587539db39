/** What a pod says of itself in an incident. Each check is also taken out, to show that it matters. */
import { afterAll, beforeAll, describe, expect } from 'vitest';
import { startBrokerThrottle } from '../lab/broker-throttle.ts';
import { libraries } from '../lab/kafka.ts';
import { javaCommand } from '../lab/support/java.ts';
import { startJsonLines } from '../lab/support/json-lines.ts';
import { eventually } from '../support/eventually.ts';
import { sabotage } from '../support/sabotage.ts';
import { useLab } from './lab.ts';
import { range } from './scene.ts';

const throttle = await startBrokerThrottle();
const { lab, story } = useLab({
  properties: { 'advertised.listeners': `PLAINTEXT://${throttle.address}` },
});
beforeAll(() => throttle.forwardTo(lab.kafka.bootstrapServers[0]));
afterAll(() => throttle.stop());

const NEVER = new Promise(() => undefined);
const toStore = ({ path }) => !path.startsWith('/v1/');
const without = (file, name, replacement) => ({
  env: sabotage({ [`runtime/${file}.ts`]: { [name]: replacement } }),
});
const lagOf = (scene) => `lag_offsets{topic="${scene.name}",partition="0"}`;
const json = async (pod, path) => JSON.parse((await pod.get(path)).body);
const passes = (pod, series, value) =>
  eventually(async () => expect(await pod.metric(series)).toBeGreaterThan(value));

const ON_S3 = { hadoopWarehouse: undefined };

/** A pod that has committed ten records, to local files unless it is told otherwise. */
async function caughtUp(scene, settings = {}) {
  await scene.open({ hadoopWarehouse: `file://${scene.scratch}/warehouse`, ...settings });
  await scene.produce(10);
  const pod = await scene.start();
  await pod.reaches('offsets_total{outcome="written"}', 10);
  await pod.reaches(lagOf(scene), 0);
  return pod;
}

describe.concurrent('a throttled link to the broker', () => {
  async function backlog(scene, settings) {
    const pod = await caughtUp(scene, settings);
    throttle.limit(`frazil-${scene.name}`, 2000);
    const thousand = (first) => range(first, first + 1000).map((id) => JSON.stringify({ id }));
    await lab.topics.produce(
      scene.name,
      ...range(0, 40).map((index) => thousand(10 + 1000 * index)),
    );
    return pod;
  }

  story('shows the whole backlog', async ({ scene }) => {
    const pod = await backlog(scene);
    await eventually(async () => {
      const lag = 40_010 - (await pod.metric('offsets_total{outcome="written"}'));
      expect(lag).toBeGreaterThan(29_000);
      expect(await pod.metric(lagOf(scene))).toBe(lag);
      expect(await json(pod, '/status')).toMatchObject({ lag, coverage: { partitions: 1, of: 1 } });
      expect((await json(pod, '/activity')).partitions).toMatchObject([{ lag }]);
    });
    throttle.limit(`frazil-${scene.name}`, Infinity);
    await pod.reaches(lagOf(scene), 0);
    expect(await pod.metric('offsets_total{outcome="written"}')).toBe(40_010);
  });

  story('hides it if only fetches tell the end', async ({ scene }) => {
    const mend = ['sources/kafka/end-offsets', 'EndOffsets.prototype.refresh', () => undefined];
    const pod = await backlog(scene, without(...mend));
    await passes(pod, 'end_offset_age_seconds', 10);
    expect(await pod.metric(lagOf(scene))).toBeNaN();
  });
});

describe.concurrent('a broker that falls silent', () => {
  async function silence(scene, settings) {
    const pod = await caughtUp(scene, settings);
    throttle.limit(`frazil-${scene.name}`, 0);
    await scene.produce(5);
    await passes(pod, 'end_offset_age_seconds', 10);
    return pod;
  }

  story('leaves the lag unknown until it answers again', async ({ scene }) => {
    const pod = await silence(scene);
    expect(await pod.metric(lagOf(scene))).toBeNaN();
    expect(await pod.metric('lag_known')).toBe(0);
    expect(await json(pod, '/status')).not.toHaveProperty('lag');
    expect((await json(pod, '/activity')).partitions).toEqual([
      { topic: scene.name, partition: 0 },
    ]);
    await eventually(async () =>
      expect((await pod.get('/readyz')).body).toContain('did not answer'),
    );

    throttle.limit(`frazil-${scene.name}`, Infinity);
    await pod.reaches('offsets_total{outcome="written"}', 15);
    await pod.reaches('lag_known', 1);
    await pod.reaches('ready', 1);
  });

  story('leaves it 0 if end offsets never grow old', async ({ scene }) => {
    const pod = await silence(
      scene,
      without('sources/kafka/end-offsets', 'isOld', () => false),
    );
    expect(await pod.metric(lagOf(scene))).toBe(0);
  });
});

describe.concurrent('a store that accepts requests and never answers', () => {
  story(
    'makes the checkpoint overdue, and the lag grows while fetching is paused',
    async ({ scene }) => {
      const pod = await caughtUp(scene, { ...ON_S3, checkpoint: { maxSpoolSize: '1' } });
      let answer;
      const answering = new Promise((resolve) => (answer = resolve));
      scene.intercept((request, forward) =>
        toStore(request) ? answering.then(forward) : undefined,
      );
      await scene.produce(10);
      await passes(pod, 'checkpoint_running_seconds', 0);
      await scene.produce(10);
      await passes(pod, 'backpressure_seconds_total', 1);
      for (const lag of [120, 220, 320]) {
        await scene.produce(100);
        await pod.reaches(lagOf(scene), lag);
      }

      await pod.reaches('overdue{activity="the checkpoint"}', 1);
      const { msg } = await eventually(() => {
        const entry = pod.logs('the checkpoint').at(-1);
        expect(entry?.msg).toContain('the checkpoint is overdue');
        return entry;
      });
      expect(await pod.get('/readyz')).toEqual({ status: 503, body: `${msg}\n` });
      expect(await json(pod, '/status')).toMatchObject({ problem: msg, lag: 320 });

      answer();
      await pod.reaches(lagOf(scene), 0);
      await pod.reaches('ready', 1);
      await scene.expectExactlyOnce();
    },
  );

  story('looks healthy if work has no time limit', async ({ scene }) => {
    const mend = ['health/time-limits', 'TimeLimits.prototype.limitMs', () => 1e9];
    const pod = await caughtUp(scene, { ...ON_S3, ...without(...mend) });
    scene.intercept((request) => (toStore(request) ? NEVER : undefined));
    await scene.produce(10);
    await passes(pod, 'checkpoint_running_seconds', 20);
    expect((await pod.get('/readyz')).status).toBe(200);
  });
});

story('an idle pod notices a catalog that never answers, and recovers', async ({ scene }) => {
  await scene.open();
  const pod = await scene.start();
  await pod.owns(1);
  let answer;
  const answering = new Promise((resolve) => (answer = resolve));
  scene.intercept((request, forward) => (toStore(request) ? undefined : answering.then(forward)));
  await pod.logged('checking the catalog is overdue');
  expect(await pod.get('/readyz')).toMatchObject({
    status: 503,
    body: expect.stringContaining('checking the catalog'),
  });
  answer();
  await pod.reaches('ready', 1);
});

describe.concurrent('a topic that a pattern matched, and that is deleted unread', () => {
  async function vanish(scene, settings) {
    const other = await lab.topics.create({ topic: `${scene.name}-other` });
    const kafka = {
      topics: undefined,
      topicPattern: `${scene.name}.*`,
      discoveryInterval: '200ms',
    };
    const pod = await caughtUp(scene, { kafka, ...settings });
    throttle.limit(`frazil-${scene.name}`, 10_000);
    await lab.topics.produce(other, ['x'.repeat(100_000), 'y']);
    await pod.reaches(`lag_offsets{topic="${other}",partition="0"}`, 2);
    await lab.topics.remove(other);
    await pod.owns(1);
    return pod.logs('no longer lists').map(({ msg }) => msg);
  }

  story('is named in the log, with its offsets', async ({ scene }) => {
    expect(await vanish(scene)).toEqual([
      `The broker no longer lists topic ${scene.name}-other, partition 0; offsets 0-1 and any later were not read`,
    ]);
  });

  story('goes without a word otherwise', async ({ scene }) => {
    const mend = ['sources/kafka/readers', 'Readers.prototype.absentFrom', () => []];
    expect(await vanish(scene, without(...mend))).toEqual([]);
  });
});

describe.concurrent('takeOverFrom a group that DescribeGroups calls dead', () => {
  async function joinGroup(scene, kind) {
    const group = `old-${scene.name}`;
    await scene.open({ kafka: { takeOverFrom: group } });
    await scene.produce(5);
    const java = { libraries, classes: ['GroupMember'], heapMiB: 128 };
    const command = await javaCommand(java, [
      lab.kafka.bootstrapServers[0],
      kind,
      group,
      scene.name,
    ]);
    return scene.own(await startJsonLines('A group member', command));
  }

  story('waits for a consumer on the new protocol to leave', async ({ scene }) => {
    const member = await joinGroup(scene, 'consumer');
    const pod = await scene.start();
    await eventually(() => expect(pod.output).toContain('while it has members'));
    await scene.produce(5);
    await member.call('leave');
    await scene.produce(5);
    await scene.expectExactlyOnce(range(10, 15));
  });

  story('starts beside it if DescribeGroups is believed', async ({ scene }) => {
    await joinGroup(scene, 'consumer');
    scene.configure(without('kafka/group-state', 'listedState', () => 'empty'));
    const pod = await scene.start();
    await pod.owns(1);
    expect(pod.output).not.toContain('while it has members');
  });

  story('refuses a share group', async ({ scene }) => {
    await joinGroup(scene, 'share');
    await eventually(async () => expect((await scene.run()).stderr).toContain('is a share group'));
  });
});
