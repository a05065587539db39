/**
 * Runs the real main loop, checkpoints, takeover and Iceberg sink, over tables that are only their
 * properties. A seed decides whose request goes next, which are lost, and who dies or is handed which
 * partitions.
 */
import { setImmediate as turn } from 'node:timers/promises';
import { FORMAT_VERSION_PROPERTY } from '../../crds/pipeline-tables.ts';
import { IcebergError } from '../../iceberg/errors.ts';
import { Ingestion } from '../../runtime/commit/ingestion.ts';
import { Ledger, newCheckpointId } from '../../runtime/commit/ledger.ts';
import { Ownership } from '../../runtime/commit/ownership.ts';
import { isRetryable } from '../../runtime/model/errors.ts';
import { noOutcomes } from '../../runtime/model/ledger/rows.ts';
import { IcebergSink } from '../../runtime/sinks/iceberg/iceberg-sink.ts';
import { randomFrom } from '../support/random.ts';
import { pipeline, sink, table } from '../support/specs.ts';
import { loadSpecs } from '../support/workspace.ts';
import { fileAt, takes } from './stand-ins.ts';

const PARTITIONS = [0, 1, 2].map((partition) => ({ topic: 't', partition }));
export const TABLES = ['even', 'all'];
export const LENGTH = 6;
const STEPS = 150;
const nothing = () => undefined;
const resources = loadSpecs([
  ...TABLES.map((name) => table(name, { id: 'int' })),
  pipeline({
    sinks: TABLES.map((name) => sink(name)),
    badRecords: { policy: 'Stop' },
  }),
]);
const [PIPELINE] = resources.pipelines;
const offsets = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

/** In place of a spool. It is full after a batch or more, as the seed decides. */
function newBuffer(random) {
  const ranges = [];
  const taken = (name, { partition, from, to }) =>
    offsets(from, to).flatMap((offset) => (takes(name, offset) ? `${partition}:${offset}` : []));
  return {
    ...{ id: newCheckpointId(), size: 0, microBatches: [] },
    ...{ seal: nothing, written: nothing, discard: nothing },
    add({ topic, partition, from, to }) {
      const open = ranges.find((range) => range.partition === partition);
      if (open) open.to = to;
      else ranges.push({ topic, partition, from, to });
      this.size = random.below(2);
    },
    read: async (use) =>
      use({
        rows: TABLES.map((name, index) => ({
          ...{ sink: index, table: '', schema: {} },
          query: ranges.flatMap((range) => taken(name, range)).join(' '),
        })),
        tallies: ranges.map((range) => ({
          ...{ range, outcomes: noOutcomes() },
          sinkRows: TABLES.map((name) => [name, taken(name, range).length]),
        })),
      }),
  };
}

function newSource(partitions, random) {
  const next = new Map();
  let isAnnounced = false;
  return {
    ...{ locate: () => ({ offset: 0, sourceId: 'log' }), acknowledge: nothing },
    seek: ({ partition }, { offset }) => next.set(partition, offset),
    poll() {
      if (!isAnnounced) return ((isAnnounced = true), { kind: 'assigned', partitions });
      const behind = random.pick(
        partitions.filter(({ partition }) => next.get(partition) < LENGTH),
      );
      if (!behind) return { kind: 'end' };
      const from = next.get(behind.partition);
      const to = Math.min(LENGTH, from + 1 + random.below(2));
      next.set(behind.partition, to);
      return { kind: 'records', batches: [{ ...behind, from, to, count: to - from }] };
    },
  };
}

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
    this.#ingest(ask, partitions)
      .catch((error) => (this.#failure ??= error))
      .finally(() => (this.#processes = this.#processes.filter((other) => other !== process)));
    return process;
  }

  async #ingest(ask, partitions) {
    const { catalog, ledger } = this.#connect(ask);
    const access = { catalogs: { open: () => catalog }, engine: { directory: '/unused' } };
    const sinks = [new IcebergSink({ resources, pipeline: PIPELINE, ...access }, [0, 1])];
    await sinks[0].connect();
    const monitor = {
      ...{ watch: nothing, started: nothing, read: nothing, checkpointCommitted: nothing },
      ...{ landed: nothing, paused: (wait) => wait, checkpointing: (work) => work },
      checkpointFenced: () => this.counts.fenced++,
      checkpointFailed: (_, error) => (this.#failure ??= new Error(error)),
    };
    const info = (_, message) => message.includes('another process') && this.counts.takenOver++;
    const parts = {
      ...{ spec: PIPELINE.spec, ledger, sinks, monitor, log: { warn: nothing, info } },
      ...{ source: newSource(partitions, this.#random), startFrom: 'earliest', followers: [] },
      retrier: { stop: new AbortController().signal, run: (_, work) => persist(work) },
      openBuffer: () => newBuffer(this.#random),
      spoolLimit: { isReached: (size) => size > 0 },
      watermarkAfter: nothing,
    };
    await new Ingestion({ ...parts, ownership: new Ownership(parts) }).run();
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
      view,
      loadTable: ({ name }) => ask(() => view(name)),
      swap: (base, files, details) =>
        ask(() => this.#swap(base, files, details) && view(base.identifier.name)),
    };
    const ledger = Object.assign(new Ledger(catalog, view('ledger'), undefined), {
      stage: async ({ moves }) =>
        moves.map(({ partition, fromOffset, to }) =>
          fileAt(`${partition}:${fromOffset}:${to.offset}`),
        ),
    });
    return { catalog, ledger };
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
      if (!isRetryable(error)) throw error;
    }
  }
}
