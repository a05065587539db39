/** A pipeline with every kind of sink, under steady load, whose pods are restarted as a kubelet would. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { startFaultProxy } from '../lab/fault-proxy.ts';
import { range, refusal, SHORT_SESSION } from '../pipeline/scene.ts';
import { eventually } from '../support/eventually.ts';
import { secret, sink } from '../support/specs.ts';

export const PARTITIONS = 6;
/** A whole number of rounds of the partitions, so that a key stays in one. */
export const KEYS = 50 * PARTITIONS;
/** In formats v2 and v3. */
export const UPSERTED = ['latest', 'vectors'];
export const TABLES = ['events', ...UPSERTED, 'spare'];
/** How a pod's last line ends when only a person can let it go on. */
const ASKS_FOR_REPLAY = /give source\.replay a new id/;
export const isBad = (id: number) => id % 97 === 0;

export class World {
  replicas = 0;
  /** Why pods ended that no one had signalled. */
  crashes: string[] = [];
  /** Tokens of an earlier generation are refused. */
  generation = 0;
  refusedTokens = 0;
  /** What each audit said, when a pod had stopped at a loss. */
  reports = [];
  /** The records that each unclean election cut from the log. */
  truncations = [];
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
    const upserts = UPSERTED.map((name) =>
      sink(name, { iceberg: { tableRef: { name }, mode: 'upsert' } }),
    );
    await lab.topics.create({ topic: this.topic, partitions: 2 });
    await scene.open({
      partitions: PARTITIONS,
      kafka: { ...SHORT_SESSION, onOffsetsLost: 'Continue' },
      polaris: { uri: authority.url, warehouse: 'lake', clientId: 'id', clientSecret: 'secret' },
      secrets: [secret('clickhouse', house.login)],
      tables: TABLES,
      columns: { id: 'int', slot: 'int!' },
      layout: { primaryKey: ['slot'] },
      layouts: { vectors: { formatVersion: 3 } },
      checkpoint: { interval: '2s' },
      spec: {
        sinks: [
          ...[sink('events'), ...upserts, sink('spare'), { name: 'house', clickhouse }],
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
  }

  /** Waits until the pods have decided all that the topic holds, with every divergence behind them. */
  untilCaughtUp() {
    const { scene, lab } = this;
    const isCaughtUp = async () => {
      const { properties } = await lab.java.describe(scene.ledger);
      for (const { partition, high } of await lab.topics.offsets(scene.name)) {
        const position = JSON.parse(properties[`frazil.position.${scene.name}:${partition}`]);
        expect(position.offset).toBe(Number(high));
      }
    };
    return eventually(isCaughtUp, 240_000);
  }

  /** Waits for whatever is being done about a pod that stopped. */
  supervised() {
    return this.#supervision;
  }

  async withoutLoad(work) {
    await this.stopLoad();
    await work();
    this.startLoad(this.#perSecond);
  }

  #watch(pod) {
    const accepted = this.reports.length;
    this.#pods = [...this.pods, pod];
    void pod.exited.then(({ stderr }) => {
      const lastLine = stderr.trim().split('\n').at(-1);
      if (ASKS_FOR_REPLAY.test(lastLine))
        this.#supervision = this.#supervision.then(() => this.#accept(lastLine, accepted));
      else if (!this.#dismissed.has(pod)) this.crashes.push(lastLine);
      return this.scale(this.replicas);
    });
  }

  /** As the person on call would: audit, and then roll the pods with a new replay. */
  async #accept(message: string, acceptedAtStart: number) {
    if (this.reports.length > acceptedAtStart) return;
    await Promise.all(this.pods.map((pod) => this.dismiss(pod, 'SIGKILL')));
    this.reports.push({ message, faults: (await this.scene.audit()).faults });
    this.scene.configure({ replay: { id: `accept-${this.reports.length}` } });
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
