import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { pipeline, sink, table } from '../../../support/specs.ts';
import { stream } from '../../../support/workspace.ts';

const at = (minute) => new Date(Date.UTC(2025, 0, 1, 0, minute)).toISOString();
const row = (id, n, minute = 0) => ({ id, n, ts: at(minute) });
const NUMBERS = 'SELECT n FROM db.events ORDER BY 1';

function deduplicating(keep, more = {}) {
  return [
    table('events', { id: 'string', n: 'int', ts: 'timestamptz' }, { partitionBy: ['hour(ts)'] }),
    pipeline({
      eventTime: { column: 'ts' },
      transform: { deduplicate: { key: ['id'], window: '10m', keep } },
      sinks: [sink('events')],
      ...more,
    }),
  ];
}

describe('transform.deduplicate', () => {
  test('keeps the first across restarts, and counts and traces what it drops', async () => {
    const send = stream(deduplicating('first'));
    await send([row('a', 0), row('a', 1), row('b', 2), row(null, 3), row(null, 4)]);
    const run = await send([row('b', 5, 9), row('a', 6, 10)]);
    expect(await run.column(NUMBERS)).toEqual([0, 2, 3, 4, 6]);
    expect(await run.audit({ deep: true })).toMatchObject({
      ok: true,
      totals: { written: 5, deduplicated: 2 },
    });
    expect(await run.trace(5)).toMatchObject([{ outcome: 'deduplicated' }]);
  });

  test('keeps the last by taking the earlier row back', async () => {
    const send = stream(deduplicating('last'));
    await send([row('a', 0), row('a', 1, 1), row('b', 2)]);
    const run = await send([row('a', 3, 5), row('b', 4, 30)]);
    expect(await run.column(NUMBERS)).toEqual([2, 3, 4]);
    expect((await run.audit({ deep: true })).ok).toBe(true);
  });

  test('drops for a live sink what it drops for the table', async () => {
    const send = stream(
      deduplicating('first', { sinks: [sink('events'), { name: 'out', kafka: { topic: 'out' } }] }),
    );
    await send([row('a', 0), row('a', 1)]);
    const run = await send([row('a', 2), row('b', 3)]);
    expect(await run.column(NUMBERS)).toEqual([0, 3]);
    expect(run.linesOf('out')).toHaveLength(2);
  });

  test('keeps no keys from before the window', async () => {
    const send = stream(deduplicating('first'));
    let run;
    for (let n = 0; n < 6; n++) run = await send([row(`k${n}`, n, 11 * n)]);
    expect(readdirSync(join(run.warehouse, 'frazil_default/test_ledger/keys'))).toHaveLength(1);
  });

  test.each(['first', 'last'])(
    'with keep: %s gives the same rows wherever the checkpoints fall',
    async (keep) => {
      const step = fc.tuple(fc.constantFrom('a', 'b', 'c'), fc.integer({ min: 1, max: 5 }));
      const property = fc.asyncProperty(
        fc.array(fc.array(step, { minLength: 1, maxLength: 6 }), { minLength: 3, maxLength: 4 }),
        async (checkpoints) => {
          const send = stream(deduplicating(keep));
          const [open, runs] = [new Map(), []];
          let [run, n, minute] = [undefined, 0, 0];
          for (const steps of checkpoints) {
            const rows = steps.map(([id, wait]) => {
              minute += wait;
              if (!(minute - open.get(id)?.minute < 10))
                runs.push(open.set(id, { minute, numbers: [] }).get(id));
              open.get(id).numbers.push(n);
              return row(id, n++, minute);
            });
            run = await send(rows);
          }
          expect(await run.column(NUMBERS)).toEqual(
            runs.map(({ numbers }) => numbers.at(keep === 'first' ? 0 : -1)).sort((a, b) => a - b),
          );
        },
      );
      await fc.assert(property, { numRuns: 5 });
    },
  );
});
