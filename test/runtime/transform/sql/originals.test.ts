/** A record's bytes are spooled only where SQL could make a dead letter of it. */
import { expect, test } from 'vitest';
import { computed, pipeline, sink, table } from '../../../support/specs.ts';
import { ingest } from '../../../support/workspace.ts';

const RECORDS = [{ id: 1, word: '5' }, { word: '7' }, { id: 3, word: 'gun' }, { id: null }];

test.each([
  [undefined, [1, 3]],
  ["contains(lower(word), 'u') OR id IN (1, 2) OR id IS NULL", [1, 3]],
  ["CASE WHEN word LIKE 'g%' THEN id ELSE length(word) END > 0", [1]],
  ['word = 5', [2]],
  ['word::INTEGER > 0', [1, 2]],
  ['id + 2147483646 > length(word)', [2]],
])('with the filter %s, dead letters hold their records', async (filter, offsets) => {
  const specs = [
    table('t', { id: 'int!', word: 'string', loud: 'string' }),
    pipeline({
      transform: { filter, columns: computed({ loud: 'upper(word)' }) },
      sinks: [sink('t')],
    }),
  ];
  const run = await ingest(specs, RECORDS);
  expect(
    await run.query(
      'SELECT "offset", decode(value) FROM frazil_default.test_dead_letters ORDER BY 1',
    ),
  ).toEqual(offsets.map((offset) => [offset, JSON.stringify(RECORDS[offset])]));
});
