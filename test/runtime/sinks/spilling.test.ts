import { describe, expect, test } from 'vitest';
import { SEQUENCE } from '../../../runtime/model/rows.ts';
import { openPipelineEngine } from '../../../runtime/transform/sql/plan.ts';
import { winnersOf } from '../../../runtime/sinks/iceberg/winners.ts';

/** A full spool of small records holds more. */
const KEYS = 6_000_000;
const CHANGES = `SELECT n % ${KEYS} AS id, -n AS v, n AS ${SEQUENCE} FROM range(${KEYS + 1000}) AS t(n)`;

describe('with more keys than fit in memory, a checkpoint finds', { timeout: 240_000 }, () => {
  test.each([
    ['the highest version of each', winnersOf(CHANGES, { key: ['id'], version: 'v' })],
    [
      'one row of each, as deduplication asks',
      `FROM (SELECT *, md5(id::VARCHAR)::BLOB AS hash, v::VARCHAR AS kept FROM (${CHANGES}))
       QUALIFY row_number() OVER (PARTITION BY hash ORDER BY v DESC) = 1`,
    ],
  ])('%s', async (_, query) => {
    const engine = await openPipelineEngine();
    try {
      const result = await engine.use(async (connection) => {
        await connection.run(`CREATE TEMPORARY TABLE found AS ${query}`);
        return connection.runAndReadAll(
          `SELECT count(*)::INTEGER, bool_and(${SEQUENCE} = id) FROM found`,
        );
      });
      expect(result.getRowsJS()).toEqual([[KEYS, true]]);
    } finally {
      await engine.close();
    }
  });
});
