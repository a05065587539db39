/** What maintenance does differently to a ledger. */
import { decidedPaths } from '../../../crds/pipeline-tables.ts';
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import type { Revision } from '../../../iceberg/maintenance/compaction.ts';
import type { OrphanRequest } from '../../../iceberg/maintenance/orphans.ts';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { FOLDED_WRITER, OUTCOMES } from '../../model/ledger/rows.ts';
import { FOLDED_BEFORE, LedgerState } from '../../model/ledger/state.ts';
import { partitionKey } from '../../model/source.ts';
import { neededKeys } from '../../transform/deduplication/keys.ts';
import { checkpointBounds } from '../../transform/deduplication/ledger-entries.ts';

const DAY_MS = 86_400_000;

/**
 * Folds each unbroken run of old rows into one. A gap, an overlap, a loss or a row that does not add
 * up ends a run, so the audit finds the same faults afterwards.
 */
export function foldingOf(ledger: Table, before: number): Revision {
  const state = new LedgerState(ledger.metadata.properties);
  // It moves once a day, so that a large file is not rewritten by every run.
  const horizon = Math.floor(before / DAY_MS) * DAY_MS * 1000;
  const limits = state.partitions().map((partition) => {
    const {
      checkpoint = 0,
      indexFrom = Infinity,
      keysFrom = Infinity,
    } = state.position(partition) ?? {};
    return `(${quoteString(partitionKey(partition))}, ${Math.min(horizon, checkpoint, indexFrom, keysFrom)})`;
  });
  return {
    isDue: ({ file }) =>
      state.foldedBefore < horizon && checkpointBounds(ledger, file)[0] < horizon,
    sql: (rows) => (limits.length > 0 ? foldSql(rows, limits) : rows),
    details: ({ metadata }) => ({
      operation: 'overwrite',
      setProperties: {
        [FOLDED_BEFORE]: String(
          Math.max(horizon, new LedgerState(metadata.properties).foldedBefore),
        ),
      },
    }),
  };
}

function foldSql(rows: string, limits: string[]): string {
  const order =
    'PARTITION BY topic, "partition", epoch ORDER BY from_offset, to_offset, checkpoint_id';
  const isSound = `${OUTCOMES.join(' + ')} = to_offset - from_offset AND least(${OUTCOMES.join(', ')}) >= 0 AND lost = 0`;
  const run = 'topic, "partition", epoch, run';
  return `
    WITH marked AS NOT MATERIALIZED (
      SELECT * EXCLUDE (source, below), coalesce(checkpoint_id < below AND ${isSound}, false) AS is_old
      FROM (${rows}) LEFT JOIN (VALUES ${limits.join(', ')}) AS limits(source, below) ON source = topic || ':' || "partition"),
    runs AS (
      SELECT *, sum(begins::INTEGER) OVER (${order} ROWS UNBOUNDED PRECEDING) AS run
      FROM (SELECT * EXCLUDE (routes), from_offset IS DISTINCT FROM lag(to_offset) OVER (${order}) AS begins FROM marked WHERE is_old)),
    sinks AS (
      SELECT ${run}, map_from_entries(list((key, total))) AS sink_rows
      FROM (SELECT ${run}, key, sum(value)::BIGINT AS total FROM (SELECT ${run}, unnest(map_entries(sink_rows), recursive := true) FROM runs) GROUP BY ALL)
      GROUP BY ALL),
    folded AS (
      SELECT ${run}, min(checkpoint_id) AS checkpoint_id, max(decided_at) AS decided_at, bool_or(opens_epoch) AS opens_epoch,
        max(replaced_offset) AS replaced_offset, min(from_offset) AS from_offset, max(to_offset) AS to_offset,
        ${[...OUTCOMES, 'late'].map((name) => `sum(${name})::BIGINT AS ${name}`).join(', ')}
      FROM runs GROUP BY ALL)
    SELECT * EXCLUDE (is_old) FROM marked WHERE NOT is_old
    UNION ALL BY NAME
    SELECT * EXCLUDE (run, sink_rows), coalesce(sink_rows, MAP {}) AS sink_rows, ${quoteString(FOLDED_WRITER)} AS writer FROM folded LEFT JOIN sinks USING (${run})`;
}

/** Ages count from the last decision: through an outage, pods hold files that they will still commit. */
export function ledgerOrphans(
  ageMs: number,
): Pick<OrphanRequest, 'folders' | 'isAwaited' | 'stampOf'> {
  return {
    folders: ['data', 'metadata', 'checkpoints', 'keys'],
    // A checkpoint's id is the stamp of all its files.
    stampOf: (location) => {
      const id = /\/(?:checkpoints|keys)\/(\d{1,16})[-.][^/]*$/.exec(location)?.[1];
      return id === undefined ? undefined : Number(id);
    },
    isAwaited: ({ metadata: { properties } }) => {
      const state = new LedgerState(properties);
      const nameOf = (location: string): string => location.slice(location.lastIndexOf('/') + 1);
      const decided = new Set(decidedPaths(properties).map(nameOf));
      const isNeeded = neededKeys(state.partitions().map((each) => state.position(each)));
      const since = Date.parse(state.totals.time ?? '1970') - ageMs;
      return ({ location, modifiedAt }) => {
        const keys = Number(/\/keys\/(\d+)\.keys$/.exec(location)?.[1]);
        return +modifiedAt >= since || decided.has(nameOf(location)) || isNeeded(keys, keys);
      };
    },
  };
}
