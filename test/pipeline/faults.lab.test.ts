import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { useLab } from './lab.ts';
import { commitTo, range, refusal, upload } from './scene.ts';

const { lab, story } = useLab();
const toCatalog = ({ path }) => path.startsWith('/v1/');

describe.concurrent('a catalog that misbehaves', () => {
  story.for([
    ['503', refusal(503, 'try later')],
    ['409', refusal(409, 'conflict')],
    ['nothing', 'drop'],
  ])(
    'applies commits but answers %s, and another writer is next',
    async ([, answer], { scene }) => {
      await scene.open();
      await scene.produce(10);
      const rivals = new Map([
        [commitTo('_ledger'), () => lab.java.compact(scene.ledger)],
        [commitTo('/events'), () => lab.java.append(scene.table(), [{ id: -1 }])],
      ]);
      const done = [];
      scene.intercept((request, forward) => {
        const [step, rival] = [...rivals].find(([matches]) => matches(request)) ?? [];
        if (!rivals.delete(step)) return undefined;
        return forward().then(async ({ status }) => {
          await rival();
          done.push(status);
          return answer;
        });
      });
      await scene.catchUp();
      expect(done).toEqual([200, 200]);
      await scene.expectExactlyOnce(range(-1, 10), { written: 10 });
    },
  );

  story(
    'is down while the pods restart in turn: health shows it, and all lands',
    async ({ scene }) => {
      const both = { partitions: [0, 1] };
      await scene.open({ partitions: 2 });
      const pods = [await scene.start(), await scene.start()];
      await Promise.all(pods.map((pod) => pod.owns(1)));
      await scene.produce(10, both);
      await scene.landed();

      const showsOutage = async (pod) => {
        await eventually(async () => {
          expect(await pod.get('/readyz')).toEqual({
            status: 503,
            body: expect.stringContaining('is failing'),
          });
        });
        expect(await pod.metric('ready')).toBe(0);
        expect((await pod.get('/healthz')).status).toBe(200);
      };
      scene.intercept((request) => (toCatalog(request) ? refusal(503, 'down') : undefined));
      await scene.produce(10, both);
      await Promise.all(pods.map(showsOutage));
      const replacements = [];
      for (const pod of pods) {
        await pod.stop();
        replacements.push(await scene.start());
        await showsOutage(replacements.at(-1));
        await scene.produce(10, both);
      }
      expect(await scene.ids()).toEqual(range(0, 10));

      scene.intercept(undefined);
      await Promise.all(replacements.map((pod) => pod.reaches('ready', 1)));
      await scene.expectExactlyOnce();
    },
  );
});

describe.concurrent('checkpoint settings', () => {
  const refuseCommits = (scene, count) =>
    scene.intercept((request) =>
      commitTo('/events')(request) && count-- > 0 ? refusal(400, 'not today') : undefined,
    );

  story('tolerableFailures failures in a row are ridden out', async ({ scene }) => {
    await scene.open({ checkpoint: { tolerableFailures: 2 } });
    await scene.produce(5);
    refuseCommits(scene, 2);
    const pod = await scene.start();
    await pod.reaches('checkpoints_total{result="committed"}', 1);
    expect(await pod.metric('checkpoints_total{result="failed"}')).toBe(2);
    expect((await pod.get('/readyz')).status).toBe(200);
    await scene.expectExactlyOnce();
  });

  story('one more stops the pod with the cause, and the next run publishes', async ({ scene }) => {
    await scene.open({ checkpoint: { tolerableFailures: 1 } });
    await scene.produce(5);
    refuseCommits(scene, 2);
    expect(await scene.run()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/giving up after 2 failed attempts.*not today/),
    });
    await scene.catchUp();
    await scene.expectExactlyOnce();
  });

  story.for([
    ['an upload', upload],
    ['the ledger commit', commitTo('_ledger')],
    ['the table commit', commitTo('/events')],
  ])(
    '%s that outlasts the timeout is tried again, and harmless when it arrives',
    async ([, step], { scene }) => {
      await scene.open({ checkpoint: { timeout: '4s', tolerableFailures: 100 } });
      await scene.produce(5);
      await scene.start();
      const { pod, release } = await scene.hold(step);
      expect((await pod.logged('the checkpoint failed')).error).toContain('checkpoint.timeout');
      await scene.landed();
      release();
      await scene.produce(5);
      await scene.expectExactlyOnce();
    },
  );

  story(
    'a pod that gives up on a silent store exits, and sends nothing more',
    async ({ scene }) => {
      await scene.open({ checkpoint: { timeout: '4s', tolerableFailures: 0 } });
      await scene.produce(5);
      let uploads = 0;
      scene.intercept((request) => (upload(request) ? new Promise(() => uploads++) : undefined));
      expect(await scene.run()).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('checkpoint.timeout, 4s'),
      });
      expect(uploads).toBeLessThanOrEqual(1);
    },
  );

  story('minPause holds the next checkpoint back', async ({ scene }) => {
    await scene.open({ checkpoint: { interval: '1ms', minPause: '1h' } });
    await scene.produce(5);
    const pod = await scene.start();
    await scene.landed();
    await scene.produce(5);
    await pod.reaches('records_read_total', 10);
    await sleep(1500);
    expect(await pod.metric('spool_bytes')).toBeGreaterThan(0);
    expect(await scene.ids()).toEqual(range(0, 5));
    await pod.stop();
    await scene.expectExactlyOnce();
  });

  story('a full spool starts a checkpoint early', async ({ scene }) => {
    await scene.open({ checkpoint: { interval: '1h', maxSpoolSize: '1Ki' } });
    await scene.produce(1000);
    await scene.start();
    await scene.expectExactlyOnce();
  });

  story('a slow store pauses fetching, and then all lands', async ({ scene }) => {
    await scene.open({ checkpoint: { maxSpoolSize: '1Ki' } });
    await scene.produce(1000);
    await scene.start();
    const { pod, release } = await scene.hold(upload);
    await scene.produce(1000);
    await pod.reaches('records_read_total', 2000);
    await scene.produce(1000);
    const paused = () => pod.metric('backpressure_seconds_total');
    const before = await paused();
    await eventually(async () => expect(await paused()).toBeGreaterThan(before + 2));
    expect(await pod.metric('records_read_total')).toBe(2000);
    release();
    await scene.expectExactlyOnce();
  });
});
