import { expect, test } from 'vitest';
import { stopClock } from '../../../../runtime/transform/sql/clock.ts';
import { openPipelineEngine } from '../../../../runtime/transform/sql/plan.ts';

test('every way to read the clock gives the stopped time, in its usual type', async () => {
  const expected = {
    'now()': '2001-02-03 04:05:06+00',
    current_timestamp: '2001-02-03 04:05:06+00',
    'transaction_timestamp()': '2001-02-03 04:05:06+00',
    localtimestamp: '2001-02-03 04:05:06',
    current_date: '2001-02-03',
    'today()': '2001-02-03',
    current_time: '04:05:06+00',
    localtime: '04:05:06',
    'ago(INTERVAL 1 DAY)': '2001-02-02 04:05:06+00',
    "age(TIMESTAMP '2001-02-01')": '2 days',
    "age(TIMESTAMP '2001-02-05', TIMESTAMP '2001-02-01')": '4 days',
  };
  const engine = await openPipelineEngine();
  const found = await engine.use(async (connection) => {
    await stopClock(connection, new Date('2001-02-03T04:05:06Z'));
    const columns = Object.keys(expected).map((sql) => `(${sql})::VARCHAR`);
    return (await connection.runAndReadAll(`SELECT ${columns.join(', ')}`)).getRows()[0];
  });
  await engine.close();
  expect(found).toEqual(Object.values(expected));
});
