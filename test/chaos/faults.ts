/** Each fault ends by itself, and tells whether it struck anything. */
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { run } from '../lab/support/process.ts';
import { refusal } from '../pipeline/scene.ts';
import { randomFrom, type Random } from '../support/random.ts';
import type { World } from './world.ts';

const SPOOL_DISK_MIB = 128;
const PATIENCE_MS = 4000;

const isCatalog = ({ path }) => path.startsWith('/v1/');
const isWrite = ({ method }) => method === 'POST' || method === 'PUT';
const s3Error = (status: number, code: string) => ({
  status,
  body: `<Error><Code>${code}</Code><Message>${code}</Message></Error>`,
});

export class Faults {
  readonly #world: World;
  readonly #snares = new Set<(request, forward, pod) => unknown>();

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
    { name: 'broker restart', weight: 0.7, strike: () => this.#restartBroker() },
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

  /** The load pauses, since a producer in doubt could send a record twice. */
  async #restartBroker() {
    await this.#world.withoutLoad(() => this.#world.lab.kafka.restart());
    return true;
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
