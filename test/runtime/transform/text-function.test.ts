import { BLOB, VARCHAR } from '@duckdb/node-api';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { Engine } from '../../../runtime/transform/engine/engine.ts';
import { registerTextFunction } from '../../../runtime/transform/engine/text-function.ts';

const engine = await Engine.open();
afterAll(() => engine.close());
await engine.use((connection) => {
  registerTextFunction(connection, {
    ...{ name: 'echo', takes: VARCHAR, gives: VARCHAR },
    bind: () => (bytes, start, end) =>
      end - start === 3 ? null : bytes.toString('utf8', start, end),
  });
  registerTextFunction(connection, {
    ...{ name: 'echo_bytes', takes: BLOB, gives: BLOB },
    bind: () => (bytes, start, end) => Buffer.from(bytes.subarray(start, end)),
  });
});

test('a function gets and gives each value whole, wherever DuckDB keeps it', async () => {
  const values = fc.array(fc.string({ unit: fc.constantFrom('a', '\0', 'é'), maxLength: 16 }));
  const order = fc.constantFrom('n', 'n DESC', 'hash(n)');
  await fc.assert(
    fc.asyncProperty(values, order, fc.constantFrom(1, 1, 900), (texts, by, times) =>
      engine.use(async (connection) => {
        const result = await connection.runAndReadAll(
          `SELECT count(*) FILTER (echo(v) IS DISTINCT FROM if(strlen(v) = 3, NULL, v)
                                OR echo_bytes(encode(v)) IS DISTINCT FROM encode(v))::INTEGER, count(v)::INTEGER
           FROM (SELECT n, repeat(($1::JSON::VARCHAR[])[n % 40], if(n % 7 = 0, ${times}, 1)) AS v FROM range(3000) t(n) ORDER BY ${by})
           WHERE n % 5 <> 0`,
          [JSON.stringify(['first', ...texts])],
        );
        const [[wrong, values]] = result.getRowsJS();
        expect([wrong, values > 0]).toEqual([0, true]);
      }),
    ),
    { numRuns: 60 },
  );
});
