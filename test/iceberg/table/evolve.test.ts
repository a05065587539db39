import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tableDeclaration } from '../../../crds/table-definition.ts';
import { connectCatalog } from '../../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../../iceberg/catalog/ensure.ts';
import { currentSchema, defaultSpec } from '../../../iceberg/spec/metadata.ts';
import { formatType } from '../../../iceberg/spec/type-syntax.ts';
import { firstDefinition } from '../../../iceberg/table/evolution/plan.ts';
import { evolveTable } from '../../../iceberg/table/evolve.ts';
import { table } from '../../support/specs.ts';
import { loadSpecs, scratchFolder } from '../../support/workspace.ts';

const NAME = { namespace: ['db'], name: 't' };
const START = { id: 'int!', price: 'decimal(9, 2)', who: 'struct<age: int>', ts: 'timestamp' };

const declare = (columns, more) =>
  tableDeclaration(loadSpecs([table('t', columns, more)]).tables[0]);

async function tableOf(columns, more = {}) {
  const catalog = await connectCatalog({ type: 'hadoop', warehouse: scratchFolder() });
  await ensureTable(catalog, NAME, firstDefinition(declare(columns, more)));
  const load = () => catalog.loadTable(NAME);
  const apply = async (declaration) => evolveTable(catalog, await load(), declaration);
  return {
    apply,
    edit: (...spec) => apply(declare(...spec)),
    editAsAnother: (...spec) => apply({ ...declare(...spec), claimProperty: 'another' }),
    metadata: async () => (await load()).metadata,
    version: async () => (await load()).metadataLocation,
    columns: async () =>
      currentSchema((await load()).metadata).fields.map(
        ({ id, name, type, required }) => `${id} ${name} ${formatType(type)}${required ? '!' : ''}`,
      ),
  };
}

test('columns are added, widened and made optional, and keep their ids', async () => {
  const { edit, columns } = await tableOf(START);
  await edit({
    note: 'string',
    ...START,
    id: 'long',
    price: 'decimal(18, 2)',
    who: 'struct<age: long, tags: list<string>>',
  });
  expect(await columns()).toEqual([
    '1 id long',
    '2 price decimal(18, 2)',
    '3 who struct<age: long, tags: list<string>>',
    '4 ts timestamp',
    '8 note string',
  ]);
});

test('a stated rename keeps the id and the settings of the column, and may stay in the spec', async () => {
  const { apply, editAsAnother, columns, metadata } = await tableOf({ a: 'int' });
  await editAsAnother({ a: 'int' }, { properties: { 'write.metadata.metrics.column.a': 'none' } });
  const renamed = declare({}, { columns: [{ name: 'b', type: 'int', renamedFrom: 'a' }] });
  expect((await apply(renamed)).changes).toContain('renamed "a" to "b"');
  expect(await apply(renamed)).toMatchObject({ changes: [], refusals: [] });
  expect(await columns()).toEqual(['1 b int']);
  expect((await metadata()).properties['write.metadata.metrics.column.b']).toBe('none');
});

test.each([
  [{ id: 'int!', price: START.price, who: START.who }, 'dropping it would lose its data'],
  [{ ...START, who: 'struct<name: string>' }, '"who.age" is no longer declared'],
  [{ ...START, price: 'decimal(5, 2)' }, 'its values may not fit'],
  [{ ...START, price: 'decimal(18, 4)' }, 'could no longer be read'],
  [{ ...START, ts: 'timestamptz' }, 'could no longer be read'],
  [{ ...START, ts: 'timestamp!' }, 'cannot become required'],
  [{ ...START, must: 'int!' }, 'cannot be required'],
  [{ ...START, ts_day: 'int' }, 'the name of a partition field'],
])(
  'a change that would lose data is refused, with the rest of its edit: %#',
  async (columns, why) => {
    const { edit, version } = await tableOf(START, { partitionBy: ['day(ts)'] });
    const before = await version();
    const { refusals } = await edit({ ...columns, harmless: 'int' });
    expect(refusals).toMatchObject([{ message: expect.stringContaining(why) }]);
    expect(await version()).toBe(before);
  },
);

test("what others added or widened stays, and only the spec's own settings are cleared", async () => {
  const { edit, editAsAnother, columns, metadata } = await tableOf(
    { id: 'int' },
    { properties: { mine: '1' } },
  );
  await editAsAnother(
    { id: 'long', theirs: 'date' },
    { partitionBy: ['theirs'], properties: { theirs: '1' } },
  );
  expect((await edit({ id: 'int', note: 'string' })).refusals).toEqual([]);
  expect(await columns()).toEqual(['1 id long', '2 theirs date', '3 note string']);
  expect(defaultSpec(await metadata()).fields).toMatchObject([{ name: 'theirs' }]);
  expect((await metadata()).properties).toMatchObject({ theirs: '1' });
  expect((await metadata()).properties).not.toHaveProperty('mine');
});

test('after any run of layouts the table has the last, a field id never changes meaning, and a repeat commits nothing', async () => {
  const terms = fc.shuffledSubarray([
    'id',
    'bucket(4, id)',
    'day(ts)',
    'truncate(10, price)',
    'who.age',
  ]);
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.record({ partitionBy: terms, sortBy: terms }), { minLength: 1, maxLength: 5 }),
      async (layouts) => {
        const { edit, metadata, version } = await tableOf(START);
        for (const layout of layouts) await edit(START, layout);
        const before = await version();
        await edit(START, layouts.at(-1));
        expect(await version()).toBe(before);

        const meaning = (field) => `${field.transform} ${field['source-id']}`;
        const wanted = declare(START, layouts.at(-1)).partitionSpec.fields;
        expect(defaultSpec(await metadata()).fields.map(meaning)).toEqual(wanted.map(meaning));
        const all = (await metadata())['partition-specs'].flatMap(({ fields }) => fields);
        const pairs = new Set(all.map((field) => `${field['field-id']} ${meaning(field)}`));
        expect(pairs.size).toBe(new Set(all.map((field) => field['field-id'])).size);
      },
    ),
    { numRuns: 25 },
  );
});
