/** Each fault ends by itself, and tells whether it struck anything. */
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { run } from '../lab/support/process.ts';
import { commitTo, range, refusal } from '../pipeline/scene.ts';
import { eventually } from '../support/eventually.ts';
import { randomFrom, type Random } from '../support/random.ts';
import { PARTITIONS, TABLES, type World } from './world.ts';

const SPOOL_DISK_MIB = 128;
const PATIENCE_MS = 4000;

const isCatalog = ({ path }) => path.startsWith('/v1/');
const isWrite = ({ method }) => method === 'POST' || method === 'PUT';
/** What a checkpoint uploads for a target, and the file that lists those. */
const STAGED = /\/frazil-[\da-f]{16}-[^/]*\.parquet$|\.staged$|\/checkpoints\/[^/]*$/;
const s3Error = (status: number, code: string) => ({
  status,
  body: `<Error><Code>${code}</Code><Message>${code}</Message></Error>`,
});

export class Faults {
  readonly #world: World;
  readonly #snares = new Set<(request, forward, pod) => unknown>();

  /** What each pod has staged since its last commit to the ledger. */
  readonly #staged = new WeakMap();

  /** Faults of one group do not overlap. */
  readonly kinds = [
    { name: 'SIGKILL', weight: 4, group: 'pods', strike: (random) => this.#kill(random) },
    {
      name: 'SIGKILL at a write',
      weight: 6,
      group: 'pods',
      strike: (random) => this.#atWrite(random, 'SIGKILL'),
    },
    {
      name: 'SIGSTOP at a write',
      weight: 6,
      group: 'pods',
      strike: (random) => this.#atWrite(random, 'SIGSTOP'),
    },
    { name: 'rescaling', weight: 4, group: 'pods', strike: (random) => this.#rescale(random) },
    {
      name: 'broker shutdown',
      weight: 0.6,
      group: 'brokers',
      strike: (random) => this.#restartBroker(random, 'stopBroker'),
    },
    {
      name: 'broker kill',
      weight: 0.6,
      group: 'brokers',
      strike: (random) => this.#restartBroker(random, 'killBroker'),
    },
    {
      name: 'leader change',
      weight: 8,
      group: 'brokers',
      strike: (random) => this.#moveLeader(random),
    },
    {
      name: 'unclean election',
      weight: 0.9,
      group: 'brokers',
      strike: (random) => this.#electUncleanly(random),
    },
    {
      name: 'deleted staging file',
      weight: 3.5,
      group: 'pods',
      strike: (random) => this.#deleteStaged(random),
    },
    { name: 'dropped table', weight: 1.2, group: 'pods', strike: (random) => this.#drop(random) },
    {
      name: 'rolled-back table',
      weight: 2,
      group: 'pods',
      strike: (random) => this.#rollBack(random),
    },
    {
      name: 'catalog outage',
      weight: 9,
      strike: (random) =>
        this.#refuse(random, isCatalog, random.pick(['drop', refusal(503, 'down')])),
    },
    {
      name: 'S3 outage',
      weight: 9,
      strike: (random) =>
        this.#refuse(
          random,
          (each) => !isCatalog(each),
          random.pick(['drop', s3Error(500, 'InternalError')]),
        ),
    },
    {
      name: 'catalog throttling',
      weight: 7,
      strike: (random) => this.#refuse(random, isCatalog, refusal(429, 'slow down'), 0.5),
    },
    {
      name: 'S3 throttling',
      weight: 7,
      strike: (random) =>
        this.#refuse(random, (each) => !isCatalog(each), s3Error(503, 'SlowDown'), 0.5),
    },
    {
      name: 'lost answer to a commit',
      weight: 18,
      strike: (random) =>
        this.#loseAnswer(
          isCatalog,
          random.pick(['drop', refusal(504, 'timed out'), refusal(409, 'conflict')]),
        ),
    },
    {
      name: 'lost answer to an upload',
      weight: 10,
      strike: () => this.#loseAnswer((each) => !isCatalog(each), 'drop'),
    },
    {
      name: 'lost answers from ClickHouse',
      weight: 6,
      strike: (random) => this.#loseInserts(random),
    },
    { name: 'expired token', weight: 7, strike: () => this.#expireTokens() },
    { name: 'full spool disk', weight: 1.5, group: 'pods', strike: () => this.#fillDisk() },
    { name: 'maintenance', weight: 3, strike: (random) => this.#maintain(random) },
  ];

  constructor(world: World) {
    this.#world = world;
    world.scene.intercept((...call) => {
      this.#noteUpload(...call);
      for (const snare of this.#snares) {
        const answer = snare(...call);
        if (answer) return answer;
      }
    });
  }

  /** Puts the pods' scratch folder on a small disk of its own, which needs root. */
  async prepare() {
    const { scene } = this.#world;
    const size = `size=${SPOOL_DISK_MIB}m`;
    await run({ program: 'mount', args: ['-t', 'tmpfs', '-o', size, 'tmpfs', scene.scratch] });
    scene.own({ stop: () => run({ program: 'umount', args: ['--lazy', scene.scratch] }) });
  }

  /** Hands the next matching request to `act`. False if none comes soon. */
  async #next(matches, act): Promise<boolean> {
    let snare;
    const caught = new Promise((resolve) => {
      snare = (request, forward, pod) => {
        if (!matches(request, pod)) return undefined;
        this.#snares.delete(snare);
        const answer = act(forward, pod);
        resolve(answer);
        return answer;
      };
    });
    this.#snares.add(snare);
    await Promise.race([caught, sleep(PATIENCE_MS)]);
    return !this.#snares.delete(snare) && caught.then(() => true);
  }

  async #kill(random: Random) {
    const pod = random.pick(this.#world.pods);
    if (pod) await this.#world.dismiss(pod, 'SIGKILL');
    await sleep(2000);
    return pod !== undefined;
  }

  /** A freeze outlasts the group's timeout, and the write may land only after it. */
  async #atWrite(random: Random, signal: string) {
    const [isCommit, isApplied] = [random.fraction() < 0.7, random.fraction() < 0.5];
    const matches = (request, pod) =>
      isWrite(request) && isCatalog(request) === isCommit && this.#world.pods.includes(pod);
    return this.#next(matches, async (forward, pod) => {
      const answer = isApplied ? await forward() : undefined;
      if (signal === 'SIGKILL') await this.#world.dismiss(pod, signal);
      else pod.signal(signal);
      await sleep(signal === 'SIGKILL' ? 2000 : 5000);
      pod.signal('SIGCONT');
      return answer ?? forward();
    });
  }

  async #rescale(random: Random) {
    await this.#world.scale(this.#world.replicas === 3 ? random.pick([1, 2, 4]) : 3);
    await sleep(2000);
    return true;
  }

  async #restartBroker(random: Random, how: 'stopBroker' | 'killBroker') {
    const { kafka } = this.#world.lab;
    const id = random.pick(kafka.brokerIds);
    await this.#world.withoutLoad(() =>
      kafka[how](id).then(() => sleep(how === 'killBroker' ? 7000 : 0)),
    );
    await kafka.startBroker(id);
    await kafka.waitForFullIsr();
    return true;
  }

  async #moveLeader(random: Random) {
    const { lab, scene, topic } = this.#world;
    const source = { topic: scene.name, partition: random.below(PARTITIONS) };
    await lab.kafka.moveLeader(
      random.pick([source, source, { topic, partition: random.below(2) }]),
    );
    return true;
  }

  /** The pods read some, all or none of what is cut. The log then grows past where it ended. */
  async #electUncleanly(random: Random) {
    const world = this.#world;
    const { scene, lab } = world;
    const partition = random.below(PARTITIONS);
    await world.withoutLoad(async () => {
      const firstId = scene.sent;
      const { truncatedTo, previousEnd } = await lab.kafka.electUncleanly(
        { topic: scene.name, partition },
        async () => {
          for (const pause of [random.below(4000), 0])
            await world.produce(60).then(() => sleep(pause));
        },
      );
      const ids = range(firstId, scene.sent).filter((id) => id % PARTITIONS === partition);
      expect(ids).toHaveLength(previousEnd - truncatedTo);
      world.truncations.push({ partition, from: truncatedTo, ids });
      await world.produce(180);
      await world.untilCaughtUp();
    });
    return true;
  }

  #noteUpload({ method, path }, _, pod) {
    const key = decodeURIComponent(path.split('?')[0]);
    if (method !== 'PUT' || !STAGED.test(key)) return;
    this.#staged.set(pod, [...(this.#staged.get(pod) ?? []), `s3:/${key}`].slice(-5));
  }

  /** As its checkpoint is decided. Half of the time the pod dies too, and leaves it to the next. */
  async #deleteStaged(random: Random) {
    const world = this.#world;
    const kills = random.fraction() < 0.5;
    const matches = (request, pod) =>
      commitTo('_ledger')(request) && world.pods.includes(pod) && this.#staged.has(pod);
    return this.#next(matches, async (forward, pod) => {
      const answer = await forward();
      await world.lab.s3.remove(random.pick(this.#staged.get(pod)));
      if (kills) await world.dismiss(pod, 'SIGKILL');
      return answer;
    }).then((hasStruck) => sleep(hasStruck ? 3000 : 0).then(() => hasStruck));
  }

  /** The pipeline creates it again. `events` is never dropped, so that the check at the end has its rows. */
  #drop(random: Random) {
    const name = this.#world.scene.table(random.pick(TABLES.slice(1)));
    return this.#damageTable(name, () => this.#world.lab.java.dropTable(name));
  }

  #rollBack(random: Random) {
    const name = this.#world.scene.table(random.pick(TABLES));
    return this.#damageTable(name, async (published) => {
      const { parentId } = published.at(-1 - random.below(Math.min(3, published.length - 1)));
      await this.#world.lab.java.setCurrentSnapshot(name, parentId);
    });
  }

  /** Waits until a pod has stopped at it, and the pipeline has gone on. */
  async #damageTable(name: string, damage) {
    const world = this.#world;
    await this.#untilAccepted();
    const table = await world.lab.java.describe(name).catch(() => undefined);
    const byId = new Map(table?.snapshots.map((each) => [each.snapshotId, each]));
    const published = [];
    for (let one = byId.get(table?.currentSnapshotId); one; one = byId.get(one.parentId))
      if (one.summary['frazil.pipeline']) published.unshift(one);
    if (published.length < 2) return false;
    const reported = () =>
      world.reports.filter(({ faults }) => faults.some(({ place }) => place === name)).length;
    const before = reported();
    // Maintenance may have expired the snapshot meanwhile.
    if (
      !(await damage(published).then(
        () => true,
        () => false,
      ))
    )
      return false;
    await eventually(() => expect(reported()).toBeGreaterThan(before), 180_000);
    await this.#untilAccepted();
    return true;
  }

  async #untilAccepted() {
    const { lab, scene, reports } = this.#world;
    await eventually(async () => {
      await this.#world.supervised();
      const { properties } = await lab.java.describe(scene.ledger);
      expect(properties['frazil.last-replay'] ?? 'accept-0').toBe(`accept-${reports.length}`);
    }, 180_000);
  }

  async #refuse(random: Random, matches, answer, share = 1) {
    const [ms, own] = [random.below(1500), randomFrom(random.below(2 ** 30))];
    if (!(await this.#next(matches, async () => answer))) return false;
    const snare = (request) => (matches(request) && own.fraction() < share ? answer : undefined);
    this.#snares.add(snare);
    await sleep(ms);
    return this.#snares.delete(snare);
  }

  #loseAnswer(matches, answer) {
    return this.#next(
      (request) => isWrite(request) && matches(request) && !request.path.includes('oauth'),
      (forward) => forward().then(() => answer),
    );
  }

  async #loseInserts(random: Random) {
    let hasStruck = false;
    this.#world.houseProxy.intercept(async (_, forward) => {
      hasStruck = true;
      return forward().then(() => 'drop');
    });
    await sleep(500 + random.below(1000));
    this.#world.houseProxy.intercept(undefined);
    return hasStruck;
  }

  async #expireTokens() {
    const { refusedTokens } = this.#world;
    this.#world.generation++;
    await sleep(1500);
    return this.#world.refusedTokens > refusedTokens;
  }

  async #fillDisk() {
    const ballast = join(this.#world.scene.scratch, 'ballast');
    const failure = await writeFile(ballast, Buffer.alloc(SPOOL_DISK_MIB * 2 ** 20)).catch(
      (error) => error,
    );
    await sleep(2000);
    await rm(ballast, { force: true });
    return failure?.code === 'ENOSPC';
  }

  /** It meets the other faults too, and is killed one time in three. */
  async #maintain(random: Random) {
    const job = await this.#world.scene.startMaintenance('--expire-snapshots-older-than', '30s');
    if (random.below(3) === 0)
      await sleep(2000 + random.below(4000)).then(() => job.stop('SIGKILL'));
    await job.exited;
    return true;
  }
}
