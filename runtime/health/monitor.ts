import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Trouble } from '../../crds/incidents.ts';
import { hasEnvelope } from '../../crds/pipeline-source.ts';
import {
  type ActivityReport,
  MAX_NOTICES,
  type ProgressReport,
  type Sample,
  type TableDelay,
  type TableNotice,
} from '../../crds/pod-reports.ts';
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import { durationMs } from '../../crds/units.ts';
import { addFieldNotes, type FieldNotes, NO_FIELD_HISTORY } from '../model/ledger/field-counts.ts';
import {
  addOutcomes,
  type LedgerRow,
  noOutcomes,
  type Outcomes,
  OUTCOMES,
} from '../model/ledger/rows.ts';
import type { PartitionOffset, Source } from '../model/source.ts';
import { type AgedLag, Freshness, type Uncommitted } from './freshness.ts';
import { History } from './history.ts';
import { type Lag, measureLag, UNKNOWN_LAG } from './lag.ts';
import { type NoticeParts, Notices } from './notices.ts';

interface Watched extends NoticeParts {
  spec: PipelineSpec;
  source: Source;
  ownership: { positions: PartitionOffset[] };
  uncommitted?: () => Uncommitted[];
}

const DURATION_BUCKETS = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600];
/** Rows reach a table only at checkpoints, so rates look back over a few. */
const RATE_WINDOW = { intervals: 4, leastMs: 30_000 };
const RESULTS = ['committed', 'fenced', 'failed'];

/** A process's health and metrics. */
export class Monitor {
  readonly registry = new Registry();
  /** What became of the offsets that this process committed. */
  readonly totals: Outcomes = noOutcomes();
  /** Of the records that this process committed. */
  fields = NO_FIELD_HISTORY;
  recordsRead = 0;
  readonly #problems = new Map<string, string>();
  readonly #overdue = new Set<{ activity: string; message: string; since: string }>();
  #checkpointSince: number | undefined;
  #started = false;
  #fullDisk: string | undefined;
  #history = new History(RATE_WINDOW.leastMs);
  readonly #freshness = new Freshness();
  #watched: Watched | undefined;
  #notices: Notices | undefined;
  #publishedWatermark: string | undefined;

  readonly #read = this.#counter('records_read_total', 'Records read from the source.');
  readonly #offsets = this.#counter('offsets_total', 'Committed offsets, by outcome.', ['outcome']);
  readonly #sinkRows = this.#counter('sink_rows_total', 'Committed rows, by sink.', ['sink']);
  readonly #checkpoints = this.#counter('checkpoints_total', 'Checkpoints, by result.', ['result']);
  readonly #late = this.#counter(
    'late_records_total',
    'Committed records that came behind the watermark.',
  );
  readonly #divergences = this.#counter(
    'log_divergences_total',
    'Times that a log was found cut back behind its position.',
  );
  readonly #indexFailures = this.#counter(
    'offset_index_failures_total',
    'Failed writes of the offset index.',
  );
  readonly #paused = this.#counter('backpressure_seconds_total', 'Time that fetching has waited.');
  readonly #spool = this.#gauge('spool_bytes', 'Size of the spool that is filling.');
  readonly #last = this.#gauge('last_checkpoint_timestamp_seconds', 'When the last one committed.');
  readonly #watermark = this.#gauge('watermark_timestamp_seconds', 'The last published watermark.');
  readonly #ready = this.#gauge('ready', '1 while ingestion works.');
  readonly #lag = this.#gauge('lag_offsets', 'Offsets not yet committed.', ['topic', 'partition']);
  readonly #lagAge = this.#gauge('lag_seconds', 'The age of the oldest record not yet committed.', [
    'topic',
    'partition',
  ]);
  readonly #delay = this.#gauge('source_delay_seconds', 'How far a table is behind its database.', [
    'sink',
    'table',
  ]);
  readonly #lagKnown = this.#gauge('lag_known', '1 while the lag of all its partitions is known.');
  readonly #endAge = this.#gauge('end_offset_age_seconds', 'The age of the oldest end offset.');
  readonly #running = this.#gauge('checkpoint_running_seconds', 'How long this one has taken.');
  readonly #overdueGauge = this.#gauge('overdue', '1 for work that is overdue.', ['activity']);
  readonly #differs = this.#gauge('table_differs', '1 for a table that differs from its source.', [
    'table',
  ]);
  readonly #migrating = this.#gauge(
    'table_migrating',
    '1 for a table with a column that is being migrated.',
    ['table'],
  );
  readonly #substituted = this.#gauge(
    'substituted_values',
    "Values that have landed by a rule, over the ledger's life.",
  );
  readonly #duration = new Histogram({
    name: 'frazil_checkpoint_duration_seconds',
    help: 'Time from sealing a spool to publishing it.',
    buckets: DURATION_BUCKETS,
    registers: [this.registry],
  });

  constructor() {
    for (const outcome of OUTCOMES) this.#offsets.inc({ outcome }, 0);
    for (const result of RESULTS) this.#checkpoints.inc({ result }, 0);
  }

  /** Why ingestion does not work; undefined if it does. */
  problem(): string | undefined {
    return this.#fault() ?? (this.#started ? undefined : 'starting');
  }

  trouble(): Trouble | undefined {
    const [message, lasting] = [this.#fault(), this.#fullDisk !== undefined];
    return message === undefined
      ? undefined
      : {
          reason: lasting ? 'DiskFull' : 'NotIngesting',
          message,
          lasting,
          since: [...this.#overdue][0]?.since,
        };
  }

  /** As last seen. */
  get notices(): TableNotice[] {
    return this.#notices?.known ?? [];
  }

  get substituted(): number {
    return Object.values(this.#notices?.state.mirrors.substituted ?? {}).reduce(
      (sum, count) => sum + count,
      0,
    );
  }

  report(): ProgressReport {
    const { total, coverage, seconds } = this.#measure();
    const delays = this.#delays()?.map((each) => each.seconds);
    this.#notices?.refreshIfDue();
    return {
      notices: this.#notices?.known.slice(0, MAX_NOTICES),
      substituted: this.substituted || undefined,
      problem: this.#fault(),
      problemSince: this.trouble()?.since,
      isDiskFull: this.#fullDisk === undefined ? undefined : true,
      lag: total,
      lagSeconds: seconds,
      // Changes that have not been read are at least as old as their records.
      delaySeconds:
        delays && seconds !== undefined
          ? delays.reduce((a, b) => Math.max(a, b), seconds)
          : undefined,
      coverage,
      ledger: this.#watched?.ledger.state.totals,
      fields: this.#watched?.ledger.state.fields,
      watermark: this.#publishedWatermark,
    };
  }

  sample(): Omit<Sample, 'time'> {
    const { total: lag, coverage, seconds: lagSeconds } = this.#measure();
    const [{ read = 0 }, { written = 0 }] = [
      this.#history.rates('source/'),
      this.#history.rates('outcome/'),
    ];
    return { lag, coverage, lagSeconds, read, written };
  }

  activity(): ActivityReport {
    const history = this.#history;
    const { ledger, spec } = this.#watched ?? {};
    const [state, slack] = [ledger?.state, durationMs(spec?.eventTime?.maxOutOfOrderness ?? '0s')];
    const { read = 0, paused = 0 } = history.rates('source/');
    return {
      rates: { read, outcomes: history.rates('outcome/'), sinks: history.rates('sink/') },
      backpressure: Math.min(1, paused),
      partitions: this.#measure().partitions.map((partition) => {
        const time = state?.position(partition)?.eventTime;
        return { ...partition, watermark: time === undefined ? undefined : time - slack };
      }),
      checkpoints: history.checkpoints,
      progress: this.report(),
      delays: this.#delays(),
    };
  }

  async metrics(): Promise<string> {
    this.#ready.set(this.problem() === undefined ? 1 : 0);
    for (const gauge of [this.#lag, this.#lagAge, this.#delay]) gauge.reset();
    const { partitions, total, ageMs } = this.#measure();
    for (const { lag, lagSeconds, ...labels } of partitions) {
      if (lag !== undefined) this.#lag.set(labels, lag);
      if (lagSeconds !== undefined) this.#lagAge.set(labels, lagSeconds);
    }
    for (const { sink, table, seconds } of this.#delays() ?? [])
      this.#delay.set({ sink, table }, seconds);
    this.#lagKnown.set(total === undefined ? 0 : 1);
    this.#endAge.set(ageMs / 1000);
    const now = performance.now();
    this.#running.set((now - (this.#checkpointSince ?? now)) / 1000);
    this.#overdueGauge.reset();
    for (const { activity } of this.#overdue) this.#overdueGauge.set({ activity }, 1);
    this.#notices?.refreshIfDue();
    const gauges = { Differs: this.#differs, Migrating: this.#migrating };
    for (const gauge of Object.values(gauges)) gauge.reset();
    for (const { kind, table } of this.notices) gauges[kind].set({ table }, 1);
    this.#substituted.set(this.substituted);
    return this.registry.metrics();
  }

  watch(watched: Watched): void {
    const { intervals, leastMs } = RATE_WINDOW;
    this.#history = new History(
      Math.max(leastMs, intervals * durationMs(watched.spec.checkpoint.interval)),
    );
    this.#watched = watched;
    this.#notices = new Notices(watched);
  }

  started(): void {
    this.#started = true;
  }

  reportProblem(activity: string, error: string): void {
    this.#problems.set(activity, error);
  }

  clearProblem(activity: string): void {
    this.#problems.delete(activity);
  }

  /** The run has ended for it. It stands until the next run commits. */
  reportFullDisk(message: string): void {
    this.#fullDisk = message;
    this.#problems.clear();
    this.#watched = this.#notices = undefined;
    this.#started = false;
    this.#spool.set(0);
  }

  clearFullDisk(): void {
    this.#fullDisk = undefined;
  }

  /** It stands until the function that is returned is called. */
  reportOverdue(activity: string, message: string, forMs = 0): () => void {
    const entry = { activity, message, since: new Date(Date.now() - forMs).toISOString() };
    this.#overdue.add(entry);
    return () => void this.#overdue.delete(entry);
  }

  async checkpointing<T>(checkpoint: Promise<T>): Promise<T> {
    this.#checkpointSince = performance.now();
    try {
      return await checkpoint;
    } finally {
      this.#checkpointSince = undefined;
    }
  }

  read(records: number, spoolBytes: number): void {
    this.recordsRead += records;
    this.#read.inc(records);
    this.#history.add('source/read', records);
    this.#spool.set(spoolBytes);
  }

  /** Counts the wait as backpressure while it lasts, so that a long one shows before it ends. */
  async paused(wait: Promise<unknown>): Promise<void> {
    let since = performance.now();
    const count = (): void => {
      const now = performance.now();
      this.#paused.inc((now - since) / 1000);
      this.#history.add('source/paused', (now - since) / 1000);
      since = now;
    };
    const timer = setInterval(count, 250);
    try {
      await wait;
    } finally {
      clearInterval(timer);
      count();
    }
  }

  count(rows: LedgerRow[]): Outcomes {
    const sum = noOutcomes();
    for (const { outcomes, sinkRows, late = 0 } of rows) {
      this.#late.inc(late);
      addOutcomes(sum, outcomes);
      for (const [sink, count] of sinkRows) {
        this.#sinkRows.inc({ sink }, count);
        this.#history.add(`sink/${sink}`, count);
      }
    }
    addOutcomes(this.totals, sum);
    for (const outcome of OUTCOMES) {
      this.#offsets.inc({ outcome }, sum[outcome]);
      this.#history.add(`outcome/${outcome}`, sum[outcome]);
    }
    return sum;
  }

  checkpointCommitted(
    checkpoint: { rows: LedgerRow[]; watermark?: string; fields?: FieldNotes | undefined },
    ms: number,
  ): Outcomes {
    if (checkpoint.fields) this.fields = addFieldNotes(this.fields, checkpoint.fields);
    this.clearFullDisk();
    this.#checkpoints.inc({ result: 'committed' });
    this.#duration.observe(ms / 1000);
    this.#last.setToCurrentTime();
    this.published(checkpoint.watermark);
    const offsets = checkpoint.rows.reduce(
      (sum, { fromOffset, to }) => sum + to.offset - fromOffset,
      0,
    );
    this.#history.checkpointEnded({ result: 'committed', ms, offsets });
    return this.count(checkpoint.rows);
  }

  landed(records: Uncommitted): void {
    this.#freshness.committed(records, this.#measureLag(), Date.now());
  }

  published(watermark: string | undefined): void {
    if (watermark === undefined || watermark < (this.#publishedWatermark ?? '')) return;
    this.#publishedWatermark = watermark;
    this.#watermark.set(Date.parse(watermark) / 1000);
  }

  diverged(): void {
    this.#divergences.inc();
  }

  indexFailed(): void {
    this.#indexFailures.inc();
  }

  checkpointFenced(ms: number): void {
    this.#history.checkpointEnded({ result: 'fenced', ms, offsets: 0 });
    this.#checkpoints.inc({ result: 'fenced' });
  }

  checkpointFailed(ms: number, error: string): void {
    this.#history.checkpointEnded({ result: 'failed', ms, offsets: 0, error });
    this.#checkpoints.inc({ result: 'failed' });
  }

  #fault(): string | undefined {
    const [first] = [...this.#problems].map(
      ([activity, error]) => `${activity} is failing: ${error}`,
    );
    const [overdue] = this.#overdue;
    return this.#fullDisk ?? first ?? this.#watched?.source.problem() ?? overdue?.message;
  }

  #measure(): AgedLag {
    return this.#freshness.withAges(
      this.#measureLag(),
      this.#watched?.uncommitted?.() ?? [],
      Date.now(),
    );
  }

  #delays(): TableDelay[] | undefined {
    const watched = this.#watched;
    if (!watched || !hasEnvelope(watched.spec.source)) return undefined;
    return this.#freshness.delays(watched.uncommitted?.() ?? [], Date.now());
  }

  #measureLag(): Lag {
    const watched = this.#watched;
    return watched ? measureLag(watched.source, watched.ownership.positions) : UNKNOWN_LAG;
  }

  #counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter({ name: `frazil_${name}`, help, labelNames, registers: [this.registry] });
  }

  #gauge(name: string, help: string, labelNames: string[] = []): Gauge {
    return new Gauge({ name: `frazil_${name}`, help, labelNames, registers: [this.registry] });
  }
}
