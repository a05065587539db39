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

test.each([
  ["kind = 'sale'", [3]],
  ["kind NOT IN ('sale', 'view')", [1, 2, 4]],
  ["at.place <> 'x' AND kind <> 'sale'", [1]],
  // These could be numbers or booleans, so the field is inferred.
  ["kind = '1'", [1, 2]],
])('with the filter %s, numbers and words land by their text', async (filter, ids) => {
  const specs = [
    table('t', { id: 'int' }),
    pipeline({ transform: { filter: filter.replace('at.', '"at".') }, sinks: [sink('t')] }),
  ];
  const run = await ingest(specs, [
    '{"id":1,"kind":1,"at":{"place":7}}',
    '{"id":2,"kind":1.0}',
    '{"id":3,"kind":"sale"}',
    '{"id":4,"kind":2}',
  ]);
  expect(await run.column('SELECT id FROM db.t ORDER BY 1')).toEqual(ids);
  expect(run.totals.dead_lettered).toBe(Number(filter === "kind = '1'"));
});
