/**
 * Runs the real steps 2 and 3, and the real takeover, over tables that are only their properties.
 * A seed decides whose request goes next, which are lost, and who dies or is handed which partitions.
 */
import { setImmediate as turn } from 'node:timers/promises';
import { FORMAT_VERSION_PROPERTY } from '../../crds/pipeline-tables.ts';
import { IcebergError } from '../../iceberg/errors.ts';
import { Checkpoint } from '../../runtime/commit/checkpoint.ts';
import { Ledger, newCheckpointId } from '../../runtime/commit/ledger.ts';
import { Ownership } from '../../runtime/commit/ownership.ts';
import { isTransient } from '../../runtime/health/retrier.ts';
import { Target } from '../../runtime/sinks/iceberg/target.ts';
import { Targets } from '../../runtime/sinks/iceberg/targets.ts';
import { randomFrom } from '../support/random.ts';
import { fileAt } from './stand-ins.ts';

const PARTITIONS = [0, 1, 2].map((partition) => ({ topic: 't', partition }));
export const TABLES = ['even', 'all'];
export const LENGTH = 6;
const STEPS = 150;
const nothing = () => undefined;

export class Simulation {
  readonly tables = new Map();
  readonly counts = { fenced: 0, takenOver: 0, lostAnswers: 0 };
  readonly #files = new Map();
  readonly #random;
  #processes = [];
  #failure;

  constructor(seed: number) {
    this.#random = randomFrom(seed);
    for (const name of ['ledger', ...TABLES]) {
      const properties = { [FORMAT_VERSION_PROPERTY]: '1' };
      const history = { 'last-sequence-number': 0, snapshots: [], refs: {} };
      const metadata = { 'table-uuid': name, location: name, properties, ...history };
      this.tables.set(name, { identifier: { namespace: ['db'], name }, metadata, paths: [] });
    }
  }

  /** After the faults, one process takes every partition and finishes. */
  async run() {
    const random = this.#random;
    for (let step = 0; step < STEPS; step++) {
      const odds = random.fraction();
      if (this.#processes.length < 3 && odds < 0.2)
        this.#start(PARTITIONS.filter(() => random.below(3) > 0));
      // A dead process's last request may still arrive.
      else if (odds < 0.23) this.#processes.splice(random.below(3), 1)[0]?.requests.at(0)?.apply();
      else this.#answer(random.pick(this.#processes), odds);
      await turn();
    }
    const last = this.#start(PARTITIONS);
    for (await turn(); last.requests.length > 0; await turn()) this.#answer(last, 0.5);
    if (this.#failure) throw this.#failure;
  }

  #answer(process, odds: number) {
    const [request] =
      process?.requests.splice(this.#random.below(process.requests.length), 1) ?? [];
    if (!request) return;
    const answer = odds > 0.97 ? undefined : request.apply();
    if (odds <= 0.93) return request.resolve(answer);
    this.counts.lostAnswers++;
    request.reject(new IcebergError('Unavailable', 'no answer'));
  }

  #start(partitions) {
    const process = { requests: [] };
    const ask = (apply) =>
      new Promise((resolve, reject) => process.requests.push({ apply, resolve, reject }));
    this.#processes.push(process);
    this.#ingest(this.#connect(ask), partitions)
      .catch((error) => (this.#failure ??= error))
      .finally(() => (this.#processes = this.#processes.filter((other) => other !== process)));
    return process;
  }

  async #ingest(context, partitions) {
    const ownership = new Ownership(context, undefined);
    await persist(() => ownership.adopt(partitions));
    for (;;) {
      const behind = ownership.positions.filter(({ offset }) => offset < LENGTH);
      if (behind.length === 0) return;
      const ranges = behind
        .filter((_, index) => index === 0 || this.#random.below(2) === 0)
        .map(({ offset, ...partition }) => ({
          ...partition,
          from: offset,
          to: Math.min(LENGTH, offset + 1 + this.#random.below(2)),
        }));
      const intake = {
        id: newCheckpointId(),
        ranges,
        relayed: nothing,
        contents: { originOf: nothing },
      };
      const checkpoint = new Checkpoint(context, ownership, intake);
      const result = await persist(() => checkpoint.advance(new AbortController().signal));
      if (result !== 'fenced') ownership.advance(result.rows);
      else await persist(() => ownership.adopt(partitions)).then(() => this.counts.fenced++);
    }
  }

  #connect(ask) {
    const storage = {
      write: (path, bytes) => ask(() => this.#files.set(path, bytes)),
      delete: (path) => ask(() => this.#files.delete(path)),
      exists: async () => true,
      read: async (path) =>
        (await ask(() => this.#files.get(path))) ??
        Promise.reject(new IcebergError('NotFound', path)),
    };
    const view = (name) => ({ ...this.tables.get(name), storage });
    const catalog = {
      loadTable: ({ name }) => ask(() => view(name)),
      swap: (base, files, details) =>
        ask(() => this.#swap(base, files, details) && view(base.identifier.name)),
    };
    const pipeline = {
      metadata: { namespace: 'default', name: 'p' },
      spec: { source: { kafka: {} }, sinks: [] },
    };
    const targets = new Targets(undefined, { pipeline });
    targets.specified = () => targets.all.map(({ name }) => name);
    const address = { pipelineId: 'default/p', catalogName: 'lake', branch: 'main' };
    targets.bySink.push(...TABLES.map((name) => new Target(catalog, view(name), address)));
    const ledger = Object.assign(new Ledger(catalog, view('ledger'), undefined), {
      stage: async ({ moves }) =>
        moves.map(({ partition, fromOffset, to }) =>
          fileAt(`${partition}:${fromOffset}:${to.offset}`),
        ),
    });
    return {
      ...{ pipeline, ledger, targets, startFrom: 'earliest' },
      source: { locate: () => ({ offset: 0, sourceId: 'log' }), seek: nothing },
      sinks: { adopt: nothing, addReceipts: nothing, files: new Map() },
      folders: { publish: nothing, findMissing: () => [] },
      log: { warn: nothing, info: () => this.counts.takenOver++ },
    };
  }

  #swap({ identifier, metadata }, files, { summary, setProperties, removeProperties = [] }) {
    const current = this.tables.get(identifier.name);
    if (current.metadata !== metadata) return false;
    const properties = { ...metadata.properties, ...setProperties };
    for (const key of removeProperties) delete properties[key];
    const paths = [...current.paths, ...files.map(({ path }) => path)];
    const sequence = metadata['last-sequence-number'] + 1;
    const parent = metadata.refs.main?.['snapshot-id'];
    const snapshot = { 'snapshot-id': sequence, 'parent-snapshot-id': parent, summary };
    const history = {
      'last-sequence-number': sequence,
      snapshots: [...metadata.snapshots, { ...snapshot, 'sequence-number': sequence }],
      refs: { main: { 'snapshot-id': sequence } },
    };
    const next = { ...metadata, properties, ...history };
    this.tables.set(identifier.name, { identifier, metadata: next, paths });
    return true;
  }
}

async function persist(work) {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!isTransient(error)) throw error;
    }
  }
}
