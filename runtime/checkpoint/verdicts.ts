/** Asks DuckDB what became of an intake's records. */
import type { DuckDBConnection } from '@duckdb/node-api';
import type { Context } from '../context.ts';
import type { End } from '../sources/bounded.ts';
import type { Binding } from '../transform/sql/binder.ts';
import { stopClock } from '../transform/sql/clock.ts';
import { type CheckpointContext, internalSql, metadataSql } from '../transform/sql/metadata.ts';
import type { Evidence } from '../transform/sql/inference.ts';
import { bindKeys } from '../transform/sql/key-bindings.ts';
import type { Plan } from '../transform/sql/plan.ts';
import { FAULT, readSpool, type Routing, routeSpool } from '../transform/sql/routing.ts';
import { storedRouting } from '../transform/sql/stored-routing.ts';
import { ProgramError } from '../transform/sql/terms.ts';
import { StopAtRecord } from '../commit/stop-policy.ts';
import type { Intake, Range } from '../buffer/checkpoint-buffer.ts';
import type { RowIntake } from './intakes.ts';
import type { Segment } from '../buffer/micro-batch.ts';

export class Verdicts {
  readonly routing: Routing;
  readonly #segments: Segment[];
  readonly #ranges: Range[];
  readonly #context: CheckpointContext;

  constructor(intake: Intake, segments: Segment[], routing: Routing) {
    this.routing = routing;
    this.#segments = segments;
    this.#ranges = intake.ranges;
    this.#context = { id: intake.id, partitions: this.#ranges };
  }

  /** @param segments any number whose verdicts are stored, or one whose are not */
  static async of(
    connection: DuckDBConnection,
    intake: RowIntake,
    segments: Segment[],
    context: Pick<Context, 'topicAlias' | 'ledger'>,
  ): Promise<Verdicts> {
    const [first] = segments;
    if (!first) throw new RangeError('an intake was not cut');
    if (first.stored) {
      const paths = segments.map(({ verdictsPath }) => verdictsPath);
      return new Verdicts(intake, segments, storedRouting(first.stored.routing, paths));
    }
    const { plan, evidence } = intake.contents;
    const spool = { from: readSpool([first.records.path]), ...spoolContext(intake, context) };
    const keys = await bindKeys(connection, plan, evidence, spool.from);
    const routing = routeSpool(plan.program, await bind(connection, plan, evidence), spool, keys);
    await stopClock(connection, new Date());
    return new Verdicts(intake, segments, routing);
  }

  /** The bad records, as the dead-letter table's columns. */
  deadLettersSql(): string {
    const { relation, reason, detail, canFail } = this.routing;
    const rejects = this.#segments.filter(
      (segment, index) => index === 0 || segment.rejects.rows > 0,
    );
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
      readSpool(rejects.map((segment) => segment.rejects.path)),
    );
    if (!canFail) return undecoded;
    return `${undecoded} UNION ALL ${select([reason, detail], relation)} WHERE ${FAULT} IS NOT NULL`;
  }

  /** For a pipeline that keeps no dead letters. @throws BadRecord at the first, if there is one */
  async refuseBadRecords(connection: DuckDBConnection): Promise<void> {
    const result = await connection.runAndReadAll(
      `SELECT topic, "partition", min("offset")::DOUBLE AS "offset", arg_min(detail, "offset") AS detail
       FROM (${this.deadLettersSql()}) GROUP BY 1, 2 ORDER BY 1, 2`,
    );
    const firsts = result.getRowObjectsJS() as unknown as (End & { detail: string })[];
    const [first] = firsts;
    if (!first) return;
    const place = `${first.topic} partition ${first.partition} offset ${first.offset}`;
    const message = `a bad record at ${place}: ${first.detail}. Mend the spec, or set badRecords.policy to DeadLetter`;
    throw new StopAtRecord('BadRecord', message, this.#ranges, firsts);
  }
}

export function spoolContext(
  { id, ranges }: Intake,
  { topicAlias, ledger }: Pick<Context, 'topicAlias' | 'ledger'>,
): { context: CheckpointContext; watermark: string | undefined } {
  const partitions = ranges.map((range) => ({ ...range, topic: topicAlias(range.topic) }));
  return { context: { id, partitions }, watermark: ledger.state.watermark };
}

export async function bind(
  connection: DuckDBConnection,
  plan: Plan,
  evidence: Evidence,
): Promise<Binding> {
  try {
    return await plan.binder.bind(connection, evidence);
  } catch (error) {
    if (!(error instanceof ProgramError)) throw error;
    // The plan was checked with these types; records that do not fit them become dead letters.
    return plan.binder.bind(connection);
  }
}
