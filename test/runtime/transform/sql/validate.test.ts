import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openPipelineEngine } from '../../../../runtime/transform/sql/plan.ts';
import { validatePipelines } from '../../../../runtime/tools/validate.ts';
import { computed, pipeline, sink, table } from '../../../support/specs.ts';
import { loadSpecs, scratchFolder } from '../../../support/workspace.ts';

function validate(spec) {
  const columns = { id: 'long', body: 'string', day: 'date' };
  return validatePipelines(
    loadSpecs([table('t', columns), pipeline({ sinks: [sink('t')], ...spec })]),
  );
}

test.each([
  ['id >', 'syntax error'],
  ['id', 'a condition must be true or false, but this is a BIGINT'],
  ["contians(body, 'x')", 'Did you mean "contains"'],
  ['lower(id) = body', 'lower(BIGINT)'],
  ['true; DROP TABLE t', 'only SELECT'],
  ['true; SELECT 1', 'exactly one statement'],
  ['true;', 'syntax error'],
  ['true) OR (true', 'syntax error'],
  ["true FROM 'other.csv'", 'nothing after it'],
  ['true, false', 'nothing after it'],
  ['true UNION SELECT false', 'nothing after it'],
  ["(SELECT count(*) FROM read_text('other.txt')) > 0", 'cannot use a subquery'],
  ['row_number() OVER () = 1', 'cannot use a window function'],
  ['count(id) > 1', 'cannot use an aggregate'],
  ["COLUMNS('.*') IS NULL", 'cannot use * or COLUMNS'],
  ['#1 = 0', 'cannot use a column number'],
  ['id = $1', 'cannot use a parameter'],
  ['random() < 0.5', 'the same value each time'],
  ['unnest([true, true])', 'UNNEST'],
  ['buyer.vip AND len(buyer) > 0', 'used both whole and by its members'],
])('the filter %s is refused', async (filter, message) => {
  await expect(validate({ transform: { filter } })).rejects.toMatchObject({
    problems: [{ field: 'spec.transform.filter', message: expect.stringContaining(message) }],
  });
});

test('a column whose type could never be stored is refused', async () => {
  await expect(
    validate({ sinks: [sink('t', { columns: computed({ day: 'id + 1' }) })] }),
  ).rejects.toThrow(
    /spec.yaml:\d+:\d+: spec.sinks\[0\].columns\[0\].expression: column "day": a BIGINT cannot be stored as date/,
  );
});

test('an event time that is no time is refused', async () => {
  await expect(validate({ eventTime: { column: 'id' } })).rejects.toThrow('spec.eventTime.column');
});

test('a column that nothing uses is still checked', async () => {
  await expect(
    validate({ transform: { columns: computed({ spare: 'nope(id)' }) } }),
  ).rejects.toThrow('nope');
});

test('a misspelt field or column draws a warning with the nearest name', async () => {
  const warnings = await validate({
    transform: { filter: "boddy = 'x'", columns: computed({ dya: 'current_date' }) },
  });
  expect(
    warnings.map(({ field, message }) => [field, /did you mean "(.*)"/.exec(message)?.[1]]),
  ).toEqual([
    ['spec.transform.columns[0].name', 'day'],
    ['spec.transform.filter', 'body'],
  ]);
});

test("a pipeline's engine reaches no file outside its folder, and its settings are locked", async () => {
  const outside = join(scratchFolder(), 'outside.txt');
  writeFileSync(outside, 'text');
  const engine = await openPipelineEngine();
  const run = (sql) => engine.use((connection) => connection.run(sql));
  try {
    await run(`COPY (SELECT 1) TO '${engine.directory}/inside.csv'`);
    await expect(run(`FROM read_text('${outside}')`)).rejects.toThrow('Permission Error');
    await expect(run(`COPY (SELECT 1) TO '${outside}'`)).rejects.toThrow('Permission Error');
    await expect(run('SET enable_external_access = true')).rejects.toThrow('locked');
  } finally {
    await engine.close();
  }
});
