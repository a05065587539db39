import type { DuckDBConnection } from '@duckdb/node-api';
import pLimit from 'p-limit';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import { durationMs } from '../../../crds/units.ts';
import { duckdbType, quoteIdentifier, quoteString } from '../../../iceberg/parquet/sql.ts';
import type { Intake } from '../../buffer/checkpoint-buffer.ts';
import type { RowIntake } from '../../checkpoint/intakes.ts';
import type { Load } from '../../checkpoint/judgement.ts';
import type { Context } from '../../context.ts';
import type { Damage } from '../../model/ledger/losses.ts';
import type { Move, Position } from '../../model/ledger/state.ts';
import { partitionKey, type TopicPartition } from '../../model/source.ts';
import { internalSql, OPS } from '../sql/metadata.ts';
import type { Member } from '../sql/json.ts';
import type { Routing } from '../sql/routing.ts';
import { KeyFiles } from './key-files.ts';
import { findRepeats } from './runs.ts';

type Settings = NonNullable<PipelineSpec['transform']['deduplicate']>;

export interface Deduplicated {
  routing: Routing;
  /** The rows of earlier checkpoints that these sinks must take back. */
  supersededIn(sinks: number[]): Load['superseded'];
}

/** What finds a record's row again in one sink. */
interface Handle {
  sink: string;
  takes: string;
  columns: Member[];
}

const DUPLICATE = internalSql('is duplicate');

export class Deduplicator {
  readonly keepsFirst: boolean;
  readonly #spec: PipelineSpec;
  readonly #settings: Settings;
  readonly #keys: KeyFiles;
  /** A segment may be judged while the checkpoint before it rearranges the files. */
  readonly #inTurn = pLimit(1);
  /** As they were taken over, for their epochs. */
  #positions = new Map<string, Position | undefined>();
  #lastStaged = 0;

  constructor(context: Pick<Context, 'ledger' | 'engine'>, spec: PipelineSpec, settings: Settings) {
    this.keepsFirst = settings.keep === 'first';
    this.#spec = spec;
    this.#settings = settings;
    this.#keys = new KeyFiles(
      context,
      durationMs(settings.window) + durationMs(spec.eventTime?.maxOutOfOrderness ?? '0s'),
    );
  }

  /** @returns the keys that should be there, and are not */
  adopt(places: (TopicPartition & { position: Position | undefined })[]): Promise<Damage[]> {
    this.#positions = new Map(places.map((place) => [partitionKey(place), place.position]));
    return this.#inTurn(() => this.#keys.load(places));
  }

  /**
   * The answer is valid for as long as the connection.
   * @param isWhole false for one of the intake's segments
   */
  judge(
    connection: DuckDBConnection,
    routing: Routing,
    intake: RowIntake,
    isWhole: boolean,
  ): Promise<Deduplicated> {
    return this.#inTurn(async () => {
      // A checkpoint that is tried again must not meet its own keys.
      if (isWhole) await this.#keys.forgetCheckpoint(intake.id);
      const handles = this.keepsFirst ? [] : this.#handlesOf(routing, intake);
      const kept = handles.flatMap(({ sink, takes, columns }) => [
        { name: quoteIdentifier(sink), sql: takes, type: 'BOOLEAN' },
        ...columns.map(({ name, type, sql }) => ({
          name: quoteIdentifier(`${sink}/${name}`),
          sql,
          type: duckdbType(type),
        })),
      ]);
      const candidates = this.#candidates(
        routing,
        intake,
        kept.map(({ name, sql }) => `${sql} AS ${name}`),
      );
      await connection.run(`CREATE OR REPLACE TEMPORARY TABLE candidates AS ${candidates}`);
      const none = `SELECT ${['NULL::BLOB AS hash', '0::BIGINT AS "offset"', '0::DOUBLE AS opened', '0 AS divergences', ...kept.map(({ name, type }) => `NULL::${type} AS ${name}`)].join(', ')} WHERE false`;
      const scan = this.#keys.scan();
      await connection.run(
        `CREATE OR REPLACE TEMPORARY TABLE prior AS SELECT * EXCLUDE ("offset", divergences) FROM (
           SELECT ${['hash', '"offset"', 'divergences', 'opened', ...kept.map(({ name, type }) => `TRY_CAST(${name} AS ${type}) AS ${name}`)].join(', ')}
           FROM (${none}${scan ? ` UNION ALL BY NAME FROM ${scan}` : ''}) WHERE hash IN (SELECT hash FROM candidates))
         QUALIFY row_number() OVER (PARTITION BY hash ORDER BY coalesce(divergences, 0) DESC, "offset" DESC) = 1`,
      );
      await findRepeats(connection, durationMs(this.#settings.window), this.keepsFirst);
      const sources = bySlot(intake, (range) => partitionKey(range));
      // Offsets start again lower once a log has diverged.
      const divergences = bySlot(intake, (range) => String(this.#epochsOf(range).divergences));
      await this.#keys.write(
        connection,
        intake.id,
        `SELECT ${['hash', '"offset"', `${sources} AS source`, `${divergences}::INTEGER AS divergences`, 'coalesce(opened, time) AS opened', ...kept.map(({ name }) => name)].join(', ')}
         FROM candidates LEFT JOIN repeats USING (slot, "offset") WHERE is_dropped IS NOT true`,
      );
      return {
        routing: withoutDuplicates(routing),
        supersededIn: (sinks) => superseded(sinks.flatMap((sink) => handles[sink] ?? [])),
      };
    });
  }

  async stage(connection: DuckDBConnection, { id }: Intake, signal: AbortSignal): Promise<void> {
    this.#lastStaged = id;
    await this.#keys.upload(await this.#inTurn(() => this.#keys.join(connection, id)), id, signal);
  }

  /** For the ledger to keep with the position. It never goes back, since earlier files may be deleted. */
  firstNeeded({ from, to, ...partition }: Move): number {
    const needed = Math.min(this.#keys.firstNeeded(partition), to.checkpoint);
    return Math.max(needed, from?.keysFrom ?? to.checkpoint);
  }

  /** Once the last checkpoint that was staged is decided. */
  tidy(): Promise<void> {
    return this.#inTurn(() => this.#keys.expire(this.#lastStaged));
  }

  /** A replay starts with no keys. A log that diverged keeps them, as producers may send again. */
  #epochsOf(partition: TopicPartition): { ofKeys: number; divergences: number } {
    const { epoch = 0, divergences = 0 } = this.#positions.get(partitionKey(partition)) ?? {};
    return { ofKeys: epoch - divergences, divergences };
  }

  #candidates(routing: Routing, intake: Intake, more: string[]): string {
    const scope = bySlot(
      intake,
      (range) => `${partitionKey(range)}:${this.#epochsOf(range).ofKeys}:`,
      internalSql('slot'),
    );
    const columns = [
      `${internalSql('slot')} AS slot`,
      `${internalSql('offset')} AS "offset"`,
      `unhex(md5(${scope} || ${routing.identity})) AS hash`,
      `epoch_ms(coalesce(${routing.eventTime}, ${internalSql('timestamp')}, now()))::DOUBLE AS time`,
    ];
    const isTaken = routing.sinks.map(({ takes }) => takes).join(' OR ');
    return `SELECT ${[...columns, ...more].join(', ')} FROM ${routing.relation}
      WHERE (${isTaken}) AND ${routing.op} = ${OPS.write} AND (${routing.identity}) IS NOT NULL`;
  }

  #handlesOf(routing: Routing, { contents }: RowIntake): Handle[] {
    return contents.plan.program.sinks.map(({ name: sink, upsert }, index) => {
      const { takes = 'false', columns = [] } = routing.sinks[index] ?? {};
      const names = upsert?.key ?? [...this.#settings.key, this.#spec.eventTime?.column];
      return {
        sink: `/${sink}`,
        takes,
        columns: columns.filter(({ name }) => names.includes(name)),
      };
    });
  }
}

function bySlot(
  { ranges }: Intake,
  textOf: (range: TopicPartition) => string,
  slot = 'slot',
): string {
  return `[${ranges.map((range) => quoteString(textOf(range))).join(', ')}][${slot} + 1]`;
}

function withoutDuplicates(routing: Routing): Routing {
  const place = ['slot', 'offset'].map(internalSql).join(', ');
  const dropped = `(SELECT slot, "offset", true FROM repeats WHERE is_dropped) AS dropped(${place}, ${DUPLICATE})`;
  return {
    ...routing,
    relation: `(SELECT * FROM ${routing.relation} LEFT JOIN ${dropped} USING (${place}))`,
    sinks: routing.sinks.map((sink) => ({
      ...sink,
      takes: `(${sink.takes} AND ${DUPLICATE} IS NULL)`,
    })),
    duplicate: `(${DUPLICATE} IS NOT NULL)`,
  };
}

function superseded(handles: Handle[]): Load['superseded'] {
  const [first] = handles;
  if (!first) return undefined;
  const replaced =
    'SELECT hash FROM candidates JOIN repeats USING (slot, "offset") WHERE is_continued AND NOT is_dropped';
  const queries = handles.map(({ sink, columns }) => {
    const list = columns.map(
      ({ name }) => `${quoteIdentifier(`${sink}/${name}`)} AS ${quoteIdentifier(name)}`,
    );
    return `SELECT ${list.join(', ')} FROM prior WHERE ${quoteIdentifier(sink)} AND hash IN (${replaced})`;
  });
  return { columns: first.columns.map(({ name }) => name), query: queries.join(' UNION ALL ') };
}
