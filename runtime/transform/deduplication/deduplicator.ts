import { rm, stat } from 'node:fs/promises';
import pLimit from 'p-limit';
import type { DuckDBConnection } from '@duckdb/node-api';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import { durationMs } from '../../../crds/units.ts';
import { quoteIdentifier, quoteString } from '../../../iceberg/parquet/sql.ts';
import { throwIfDamaged } from '../../model/ledger/losses.ts';
import type { Move, OwnedPartition, Position } from '../../model/ledger/state.ts';
import {
  type BufferedRange,
  INDEX,
  internalSql,
  IS_WRITE,
  OFFSET,
  RECORD,
  SLOT,
  type Superseded,
} from '../../model/rows.ts';
import { partitionKey, type TopicPartition } from '../../model/source.ts';
import { TRIM_BYTES, trimMemory } from '../engine/trim.ts';
import { hasOneRowEach, type RowSet, unionOf } from '../row-sets.ts';
import { readSpool } from '../sql/routing.ts';
import { storeQuery } from '../stored-row-sets.ts';
import { Handles } from './handles.ts';
import { KeyFiles } from './key-files.ts';
import type { KeyStore } from './ledger-entries.ts';
import { findRepeats } from './runs.ts';

type Settings = NonNullable<PipelineSpec['transform']['deduplicate']>;

interface Checkpointed {
  id: number;
  ranges: BufferedRange[];
  directory: string;
}

const IS_DUPLICATE = internalSql('is duplicate');

export class Deduplicator {
  readonly keepsFirst: boolean;
  readonly #spec: PipelineSpec;
  readonly #settings: Settings;
  readonly #keys: KeyFiles;
  /** A micro-batch may be transformed while the checkpoint before it rearranges the files. */
  readonly #inTurn = pLimit(1);
  /** As they were taken over, for their epochs. */
  #positions = new Map<string, Position | undefined>();

  constructor(store: KeyStore, spec: PipelineSpec, settings: Settings) {
    this.keepsFirst = settings.keep === 'first';
    this.#spec = spec;
    this.#settings = settings;
    this.#keys = new KeyFiles(
      store,
      durationMs(settings.window) + durationMs(spec.eventTime?.maxOutOfOrderness ?? '0s'),
    );
  }

  /** @throws TargetDamaged if keys that should be there are not */
  async adopt(partitions: OwnedPartition[]): Promise<void> {
    this.#positions = new Map(partitions.map((each) => [partitionKey(each), each.position]));
    throwIfDamaged(await this.#inTurn(() => this.#keys.load(partitions)));
  }

  /**
   * Drops repeated rows. The answer is valid for as long as the connection.
   * @param isWhole false for one of a checkpoint's micro-batches
   */
  apply(
    connection: DuckDBConnection,
    rowSets: RowSet[],
    checkpoint: Checkpointed,
    isWhole: boolean,
  ): Promise<{ rowSets: RowSet[]; superseded: Superseded | undefined }> {
    return this.#inTurn(async () => {
      // A checkpoint that is tried again must not meet its own keys.
      if (isWhole) await this.#keys.forgetCheckpoint(checkpoint.id);
      const handles = this.keepsFirst ? undefined : new Handles(connection, this.#spec, rowSets);
      const kept = handles?.names.map(quoteIdentifier) ?? [];
      const queries = rowSets.map((each) => this.#candidates(each, checkpoint, handles));
      const all = await unionOf(connection, 'copies', queries);
      const merged = ['hash', 'time', ...kept].map((name) => `max(${name}) AS ${name}`);
      const once = `(SELECT slot, "offset", "index", ${merged.join(', ')} FROM ${all} GROUP BY ALL)`;
      // In a file, since a table would stay in memory until that was full.
      const path = await storeQuery(
        connection,
        `FROM ${hasOneRowEach(rowSets) ? all : once}`,
        checkpoint.directory,
      );
      await connection.run(
        `CREATE OR REPLACE TEMPORARY VIEW candidates AS FROM ${readSpool([path])}`,
      );
      const trim = (await stat(path)).size >= TRIM_BYTES ? trimMemory : undefined;
      const none = `SELECT NULL::BLOB AS hash, 0::BIGINT AS "offset", 0::DOUBLE AS opened, 0 AS divergences, '' AS source WHERE false`;
      const scan = this.#keys.scan();
      await connection.run(
        `CREATE OR REPLACE TEMPORARY TABLE prior AS SELECT * EXCLUDE ("offset", divergences, source)
         FROM (SELECT * REPLACE (hash::UUID AS hash) FROM (${none}${scan ? ` UNION ALL BY NAME FROM ${scan}` : ''})) WHERE hash IN (SELECT hash FROM candidates)
         QUALIFY row_number() OVER (PARTITION BY hash ORDER BY coalesce(divergences, 0) DESC, "offset" DESC) = 1`,
      );
      await trim?.();
      await findRepeats(connection, durationMs(this.#settings.window), this.keepsFirst);
      await trim?.();
      const sources = bySlot(checkpoint, (range) => partitionKey(range));
      // Offsets start again lower once a log has diverged.
      const divergences = bySlot(checkpoint, (range) => String(this.#epochsOf(range).divergences));
      await this.#keys.write(
        connection,
        checkpoint.id,
        `SELECT ${['hash::BLOB AS hash', '"offset"', `${sources} AS source`, `${divergences}::INTEGER AS divergences`, 'coalesce(opened, time) AS opened', ...kept].join(', ')}
         FROM candidates LEFT JOIN repeats USING (slot, "offset", "index") WHERE is_dropped IS NOT true`,
      );
      // Otherwise the handles still read it.
      if (this.keepsFirst) await rm(path);
      await trim?.();
      return { rowSets: rowSets.map(withoutDuplicates), superseded: handles };
    });
  }

  async stage(connection: DuckDBConnection, id: number, signal: AbortSignal): Promise<void> {
    await this.#keys.upload(await this.#inTurn(() => this.#keys.join(connection, id)), id, signal);
  }

  /** For the ledger to keep with the position. It never goes back, since earlier files may be deleted. */
  firstNeeded({ from, to, ...partition }: Move): number {
    const needed = Math.min(this.#keys.firstNeeded(partition), to.checkpoint);
    return Math.max(needed, from?.keysFrom ?? to.checkpoint);
  }

  /** @param decided the last checkpoint that is */
  expireKeys(decided: number): Promise<void> {
    return this.#inTurn(() => this.#keys.expire(decided));
  }

  /** A replay starts with no keys. A log that diverged keeps them, as producers may send again. */
  #epochsOf(partition: TopicPartition): { ofKeys: number; divergences: number } {
    const { epoch = 0, divergences = 0 } = this.#positions.get(partitionKey(partition)) ?? {};
    return { ofKeys: epoch - divergences, divergences };
  }

  /** No delete is among them, so none is ever dropped. */
  #candidates(rowSet: RowSet, checkpoint: Checkpointed, handles: Handles | undefined): string {
    const { relation, sinks, identity, eventTime } = rowSet;
    const scopeOf = (range: TopicPartition): string =>
      `${partitionKey(range)}:${this.#epochsOf(range).ofKeys}:`;
    const columns = [
      `${SLOT} AS slot, ${OFFSET} AS "offset", ${INDEX} AS "index"`,
      // As a UUID it takes 16 bytes, and as a BLOB twice that.
      `unhex(md5(${bySlot(checkpoint, scopeOf, SLOT)} || ${identity}))::UUID AS hash`,
      `epoch_ms(coalesce(${eventTime}, ${internalSql('timestamp')}, now()))::DOUBLE AS time`,
      ...(handles?.columnsOf(rowSet) ?? []),
    ];
    const isTaken = sinks.map(({ takes }) => takes).join(' OR ') || 'false';
    return `SELECT ${columns.join(', ')} FROM ${relation}
      WHERE (${isTaken}) AND ${IS_WRITE} AND (${identity}) IS NOT NULL`;
  }
}

function bySlot(
  { ranges }: Checkpointed,
  textOf: (range: TopicPartition) => string,
  slot = 'slot',
): string {
  return `[${ranges.map((range) => quoteString(textOf(range))).join(', ')}][${slot} + 1]`;
}

/** The retraction of an update that is dropped goes with it, since they share an index. */
function withoutDuplicates(rowSet: RowSet): RowSet {
  const row = `${RECORD}, ${INDEX}`;
  const dropped = `(SELECT slot, "offset", "index", true FROM repeats WHERE is_dropped) AS dropped(${row}, ${IS_DUPLICATE})`;
  return {
    ...rowSet,
    relation: `(SELECT * FROM ${rowSet.relation} LEFT JOIN ${dropped} USING (${row}))`,
    sinks: rowSet.sinks.map((sink) => ({
      ...sink,
      takes: `(${sink.takes} AND ${IS_DUPLICATE} IS NULL)`,
    })),
    duplicate: `(${IS_DUPLICATE} IS NOT NULL)`,
  };
}
