/** Rows that go straight into their columns and rows that take the slow way must agree. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { debezium, dynamicSink } from '../../support/changes.ts';
import { pipeline, table } from '../../support/specs.ts';
import { ingest, stream } from '../../support/workspace.ts';

const OPTIONAL = { name: 'string', count: 'int64', ratio: 'double', flag: 'boolean' };
const row = fc.record(
  {
    id: fc.integer({ min: 1, max: 12 }),
    name: fc.string({ unit: 'grapheme' }),
    count: fc.maxSafeInteger(),
    ratio: fc.integer().map((number) => number + 0.5),
    flag: fc.boolean(),
  },
  { requiredKeys: ['id'] },
);
const changes = fc.array(fc.tuple(fc.constantFrom('c', 'u', 'u', 'd'), row), {
  minLength: 150,
  maxLength: 300,
});

test.each([
  ['with', { id: 'int32', ...OPTIONAL }],
  ['without', undefined],
])('changes %s their schema give one table, wherever the checkpoints fall', async (_, fields) => {
  const specs = [
    pipeline({
      source: { envelope: 'debezium' },
      sinks: [dynamicSink({ primaryKey: ['id'] })],
    }),
  ];
  const property = fc.asyncProperty(changes, fc.integer({ min: 1, max: 6 }), async (all, first) => {
    const messages = all.map(([op, image]) =>
      debezium(op, { fields, [op === 'd' ? 'before' : 'after']: image }),
    );
    const latest = new Map(all.map(([op, image]) => [image.id, op !== 'd' && image]));
    const expected = [...latest.values()]
      .filter(Boolean)
      .sort((a, b) => a.id - b.id)
      .map((image) => ['id', ...Object.keys(OPTIONAL)].map((name) => image[name] ?? null));
    // In one checkpoint every row is a misfit. After a short first one, only those with a new field are.
    for (const parts of [[messages], [messages.slice(0, first), messages.slice(first)]]) {
      const send = stream(specs);
      let run;
      for (const part of parts) run = await send(part);
      const sql = `SELECT id, ${Object.keys(OPTIONAL).join()} FROM inventory.products ORDER BY id`;
      expect(await run.deadLetters()).toEqual([]);
      expect(await run.query(sql)).toEqual(expected);
    }
  });
  await fc.assert(property, { numRuns: 3, endOnFailure: true });
});

test('a filter turns away just the plain misfits that fail it, and those shape no table', async () => {
  const sink = { name: 't', iceberg: { tableRef: { name: 't' }, schemaEvolution: true } };
  const specs = [
    table('t', { id: 'long' }),
    pipeline({ transform: { filter: 'id <> 2' }, sinks: [sink] }),
  ];
  const run = await ingest(specs, [
    { id: 1, added: 1 },
    { id: 2, unwanted: 1 },
    { id: 3, added: 3 },
  ]);
  expect(await run.query('FROM db.t ORDER BY id')).toEqual([
    [1, 1],
    [3, 3],
  ]);
  expect(run.totals).toMatchObject({ written: 2, filtered: 1 });
});
