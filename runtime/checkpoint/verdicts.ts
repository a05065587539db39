/** Asks DuckDB what became of a sealed intake's records. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { PipelineError } from '../errors.ts';
import { noOutcomes, type Outcomes } from '../ledger/rows.ts';
import type { Binding } from '../sql/binder.ts';
import { stopClock } from '../sql/clock.ts';
import { type CheckpointContext, internalSql, metadataSql } from '../sql/envelope.ts';
import { FAULT, readSpool, type Routing, routeSpool } from '../sql/routing.ts';
import { ProgramError } from '../sql/terms.ts';
import type { Intake, Range } from './intake.ts';

/** What became of one partition's range. */
export interface Tally {
  range: Range;
  outcomes: Outcomes;
  /** For each sink, in order. */
  sinkRows: number[];
  eventTime: number | undefined;
}

/** An event time further ahead of the clock than this is taken for a mistake. */
const CLOCK_SKEW = "INTERVAL '5 minutes'";

export class Verdicts {
  readonly #intake: Intake;
  readonly #routing: Routing;
  readonly #context: CheckpointContext;

  private constructor(intake: Intake, routing: Routing, context: CheckpointContext) {
    this.#intake = intake;
    this.#routing = routing;
    this.#context = context;
  }

  /** @param topicAlias what `_topic` gives, where a file stands in for a topic */
  static async of(
    connection: DuckDBConnection,
    intake: Intake,
    { id, topicAlias }: { id: number; topicAlias: string | undefined },
  ): Promise<Verdicts> {
    const { ranges, plan, records } = intake;
    const partitions = ranges.map((range) => ({ ...range, topic: topicAlias ?? range.topic }));
    const spool = { path: records.path, context: { id, partitions } };
    const routing = routeSpool(plan.program, await bind(connection, intake), spool);
    await stopClock(connection, new Date());
    return new Verdicts(intake, routing, { id, partitions: ranges });
  }

  async tally(connection: DuckDBConnection): Promise<Tally[]> {
    const { relation, sinks, eventTime } = this.#routing;
    const counts = [`${FAULT} IS NOT NULL`, sinks.map(({ takes }) => takes).join(' OR ')]
      .concat(sinks.map(({ takes }) => takes))
      .map((condition) => `coalesce(count_if(${condition}), 0)::DOUBLE`);
    const credible = `${FAULT} IS NULL AND ${eventTime} <= now() + ${CLOCK_SKEW}`;
    const latest = `epoch_ms(max(${eventTime}) FILTER (${credible}))::DOUBLE`;
    const result = await connection.runAndReadAll(
      `SELECT ${internalSql('slot')}, ${latest}, ${counts.join(', ')} FROM ${relation} GROUP BY 1`,
    );
    const rows = result.getRowsJS() as [slot: number, latest: number | null, ...counts: number[]][];
    const bySlot = new Map(rows.map(([slot, ...row]) => [slot, row]));

    return this.#intake.ranges.map((range) => {
      const [time, failed = 0, written = 0, ...sinkRows] = bySlot.get(range.slot) ?? [null];
      const dead = range.rejected + failed;
      const outcomes = {
        ...noOutcomes(),
        written,
        dead_lettered: dead,
        filtered: range.records - written - dead,
        absent: range.to - range.from - range.records,
      };
      return {
        range,
        outcomes,
        sinkRows: sinks.map((_, i) => sinkRows[i] ?? 0),
        eventTime: time ?? undefined,
      };
    });
  }

  /** The rows that these sinks take, as their table's columns. */
  rowsSql(sinks: number[]): string {
    const { relation } = this.#routing;
    return this.#routing.sinks
      .filter((_, index) => sinks.includes(index))
      .map(({ columns, takes }) => `SELECT ${columns} FROM ${relation} WHERE ${takes}`)
      .join(' UNION ALL ');
  }

  /** The bad records, as the dead-letter table's columns. */
  deadLettersSql(): string {
    const { relation, reason, detail, canFail } = this.#routing;
    const select = (why: string[], from: string): string =>
      `SELECT ${[
        `${metadataSql('_topic', this.#context)} AS topic`,
        `${metadataSql('_partition', this.#context)} AS "partition"`,
        ...['offset', 'timestamp', 'key', 'headers', 'value'].map(
          (name) => `${internalSql(name)} AS "${name}"`,
        ),
        ...['reason', 'detail'].map((name, index) => `${why[index] ?? ''} AS ${name}`),
        `${metadataSql('_checkpoint_id', this.#context)} AS checkpoint_id`,
        'now() AS failed_at',
      ].join(', ')} FROM ${from}`;
    const undecoded = select(
      ['reason', 'detail'].map(internalSql),
      readSpool(this.#intake.rejects.path),
    );
    if (!canFail) return undecoded;
    return `${undecoded} UNION ALL ${select([reason, detail], relation)} WHERE ${FAULT} IS NOT NULL`;
  }

  /** The error with which a pipeline that keeps no dead letters stops. */
  async firstFault(connection: DuckDBConnection): Promise<PipelineError> {
    const result = await connection.runAndReadAll(
      `SELECT format('{} partition {} offset {}: {}', topic, "partition", "offset", detail)
       FROM (${this.deadLettersSql()}) ORDER BY topic, "partition", "offset" LIMIT 1`,
    );
    const [[fault]] = result.getRowsJS() as [[string]];
    const remedy =
      'Its checkpoint is not committed. Mend the spec, or set badRecords.policy to DeadLetter';
    return new PipelineError('BadRecord', `a bad record at ${fault}. ${remedy}`);
  }
}

async function bind(connection: DuckDBConnection, { plan, evidence }: Intake): Promise<Binding> {
  try {
    return await plan.binder.bind(connection, evidence);
  } catch (error) {
    if (!(error instanceof ProgramError)) throw error;
    // The plan was checked with these types; records that do not fit them become dead letters.
    return plan.binder.bind(connection);
  }
}
