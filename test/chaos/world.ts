/** A pipeline with every kind of sink, under steady load, whose pods are restarted as a kubelet would. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { startFaultProxy } from '../lab/fault-proxy.ts';
import { range, refusal, SHORT_SESSION } from '../pipeline/scene.ts';
import { secret, sink } from '../support/specs.ts';

export const PARTITIONS = 6;
/** A whole number of rounds of the partitions, so that a key stays in one. */
export const KEYS = 50 * PARTITIONS;
export const isBad = (id: number) => id % 97 === 0;

export class World {
  replicas = 0;
  /** Why pods ended that no one had signalled. */
  crashes: string[] = [];
  /** Tokens of an earlier generation are refused. */
  generation = 0;
  refusedTokens = 0;
  #isLoading = false;
  #perSecond = 0;
  #load;
  #supervision = Promise.resolve();
  #dismissed = new WeakSet();
  #pods = [];

  constructor(scene, lab, house) {
    Object.assign(this, { scene, lab, house });
    this.folder = `${lab.rest.warehouse}/plain/${scene.name}`;
    this.topic = `${scene.name}-out`;
  }

  async open() {
    const { scene, lab, house } = this;
    const authority = scene.own(await startFaultProxy(lab.rest.uri, { remembers: false }));
    authority.intercept((request, forward) => this.#authorise(request) ?? forward());
    this.houseProxy = scene.own(await startFaultProxy(house.url, { remembers: false }));
    const clickhouse = {
      ...{ url: this.houseProxy.url, credentialsSecretRef: { name: 'clickhouse' } },
      ...{ table: scene.name, create: { orderBy: ['id'] } },
    };
    const upserts = sink('latest', { iceberg: { tableRef: { name: 'latest' }, mode: 'upsert' } });
    await lab.topics.create({ topic: this.topic, partitions: 2 });
    await scene.open({
      partitions: PARTITIONS,
      kafka: SHORT_SESSION,
      polaris: { uri: authority.url, warehouse: 'lake', clientId: 'id', clientSecret: 'secret' },
      secrets: [secret('clickhouse', house.login)],
      tables: ['events', 'latest'],
      columns: { id: 'int', slot: 'int!' },
      layout: { primaryKey: ['slot'] },
      checkpoint: { interval: '2s' },
      spec: {
        sinks: [
          ...[sink('events'), upserts, { name: 'house', clickhouse }],
          { name: 'out', kafka: { topic: this.topic } },
          { name: 'plain', parquet: { path: this.folder } },
        ],
      },
    });
  }

  /** The pods that run, and have not been told to end. */
  get pods() {
    return this.#pods.filter((pod) => pod.running && !this.#dismissed.has(pod));
  }

  dismiss(pod, signal: string) {
    this.#dismissed.add(pod);
    return pod.stop(signal);
  }

  scale(replicas: number) {
    this.replicas = replicas;
    return (this.#supervision = this.#supervision.then(async () => {
      for (const pod of this.pods.slice(this.replicas)) void this.dismiss(pod, 'SIGTERM');
      while (this.pods.length < this.replicas) this.#watch(await this.scene.start());
    }));
  }

  async produce(count: number) {
    const messages = range(this.scene.sent, (this.scene.sent += count)).map((id) => ({
      value: JSON.stringify({ id: isBad(id) ? `bad ${id}` : id, slot: id % KEYS }),
      partition: id % PARTITIONS,
    }));
    // When one partition refuses its part of a request, kafkajs sends all the parts again.
    const batches = range(0, PARTITIONS).map((partition) =>
      messages.filter((message) => message.partition === partition),
    );
    await this.lab.topics.produce(this.scene.name, ...batches);
  }

  startLoad(perSecond: number) {
    this.#perSecond = perSecond;
    this.#isLoading = true;
    this.#load = (async () => {
      for (; this.#isLoading; await sleep(500)) await this.produce(perSecond / 2);
    })();
  }

  async stopLoad() {
    this.#isLoading = false;
    await this.#load;
    const ends = await this.lab.topics.offsets(this.scene.name);
    const held = ends.reduce((sum, { high }) => sum + Number(high), 0);
    expect(held, 'the source topic holds each record once').toBe(this.scene.sent);
  }

  async withoutLoad(work) {
    await this.stopLoad();
    await work();
    this.startLoad(this.#perSecond);
  }

  #watch(pod) {
    this.#pods = [...this.pods, pod];
    void pod.exited.then(({ stderr }) => {
      if (!this.#dismissed.has(pod)) this.crashes.push(stderr.trim().split('\n').at(-1));
      return this.scale(this.replicas);
    });
  }

  /** Iceberg's own catalog has no logins, so they are added in front of it. */
  #authorise({ path, headers }) {
    const token = `generation-${this.generation}`;
    if (path.endsWith('/oauth/tokens')) {
      const body = JSON.stringify({ access_token: token, token_type: 'bearer', expires_in: 3600 });
      return { status: 200, headers: { 'content-type': 'application/json' }, body };
    }
    if (headers.authorization === `Bearer ${token}`) return undefined;
    this.refusedTokens++;
    return refusal(401, 'the token has expired');
  }
}
