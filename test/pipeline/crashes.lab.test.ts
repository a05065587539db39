import { describe, expect } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { useLab } from './lab.ts';
import { commitTo, range, SHORT_SESSION, upload } from './scene.ts';

const { lab, story } = useLab();
const BOTH = { partitions: [0, 1] };
const TWO_TABLES = { partitions: 2, tables: ['events', 'copies'] };

describe.concurrent('a pod that is killed', () => {
  story.for([
    ['during an upload', upload, true],
    ['before the ledger commit', commitTo('_ledger'), false],
    ['after the ledger commit, before its answer', commitTo('_ledger'), true],
    ["between the two tables' commits", commitTo('/copies'), false],
    ["after both tables' commits", commitTo('/copies'), true],
  ])('%s leaves each offset once', async ([, step, applied], { scene }) => {
    await scene.open({ ...TWO_TABLES, kafka: SHORT_SESSION });
    const pods = [await scene.start(), await scene.start()];
    await Promise.all(pods.map((pod) => pod.owns(1)));
    await scene.produce(10, BOTH);
    await scene.landed();

    const held = scene.hold(step, { applied });
    await scene.produce(10, BOTH);
    await (await held).pod.stop('SIGKILL');
    // No later record is needed to bring out what the dead pod decided.
    await scene.landed();
    await scene.produce(10, BOTH);
    await scene.expectExactlyOnce();
  });

  story('keeps its decision, though the next pod has another filter', async ({ scene }) => {
    await scene.open({ ...TWO_TABLES, kafka: SHORT_SESSION });
    await scene.produce(10);
    await scene.start();
    await (await scene.hold(commitTo('/copies'))).pod.stop('SIGKILL');

    scene.configure({ spec: { transform: { filter: 'id < 0' } } });
    await scene.catchUp();
    await scene.expectExactlyOnce();
  });

  story('mid-checkpoint accounts for good and bad records once', async ({ scene }) => {
    await scene.open({ columns: { id: 'int', amount: 'long' }, kafka: SHORT_SESSION });
    await scene.send({ id: 0, amount: 1 }, { id: 1, amount: 'abc' }, '{"id": 2,', { id: 3 });
    await scene.start();
    await (await scene.hold(commitTo('_dead_letters'))).pod.stop('SIGKILL');
    expect((await scene.audit()).notes.at(-1)).toMatchObject({ kind: 'unpublished' });

    await scene.catchUp();
    const { partitions } = await scene.expectExactlyOnce([0, 3], { written: 2, dead_lettered: 2 });
    expect(partitions).toMatchObject([{ from: 0, to: 4 }]);
    const letters = await lab.java.read(scene.deadLetters);
    expect(
      letters.map(({ offset, value }) => `${offset} ${Buffer.from(value, 'hex')}`).sort(),
    ).toEqual(['1 {"id":1,"amount":"abc"}', '2 {"id": 2,']);
  });
});

describe.concurrent('a pod that is frozen while another goes on', () => {
  async function overtake(scene, step) {
    await scene.open({ kafka: SHORT_SESSION });
    await scene.produce(10);
    await scene.start();
    const { pod, release } = await scene.hold(step);
    pod.signal('SIGSTOP');
    await scene.produce(10);
    await scene.start();
    await scene.landed();
    release();
    pod.signal('SIGCONT');
    return pod;
  }

  story.for([
    ['an upload', upload],
    ['the ledger commit', commitTo('_ledger')],
  ])('at %s is fenced, and no position goes back', async ([, step], { scene }) => {
    const pod = await overtake(scene, step);
    await pod.reaches('checkpoints_total{result="fenced"}', 1);
    expect(await lab.java.read(scene.ledger)).toMatchObject([
      { from_offset: '0', to_offset: '20' },
    ]);
    await scene.produce(5);
    await scene.expectExactlyOnce();
  });

  story('at its table commit does not publish a second time', async ({ scene }) => {
    const pod = await overtake(scene, commitTo('/events'));
    await pod.logged('checkpoint committed');
    await scene.produce(5);
    await scene.expectExactlyOnce();
  });
});

describe.concurrent('a rebalance', () => {
  story.for([
    ['between upload and commit', false],
    ['just after the commit', true],
  ])('%s leaves each offset once', async ([, applied], { scene }) => {
    await scene.open(TWO_TABLES);
    await scene.produce(10, BOTH);
    await scene.start();
    const { release } = await scene.hold(commitTo('_ledger'), { applied });
    await scene.produce(10, BOTH);
    const second = await scene.start();
    await eventually(async () => {
      const { groups } = await lab.topics.admin.describeGroups([scene.group]);
      expect(groups[0].members).toHaveLength(2);
    });
    release();
    await second.owns(1);
    await scene.produce(10, BOTH);
    await scene.expectExactlyOnce();
  });
});

story('SIGTERM commits the open checkpoint', async ({ scene }) => {
  await scene.open({ checkpoint: { interval: '1h' } });
  await scene.produce(10);
  const pod = await scene.start();
  await pod.reaches('records_read_total', 10);
  expect(await scene.ids()).toEqual([]);
  expect(await pod.stop()).toMatchObject({
    code: 0,
    stdout: 'Committed 10 offsets: 10 written.\n',
  });
  await scene.expectExactlyOnce(range(0, 10));
});
