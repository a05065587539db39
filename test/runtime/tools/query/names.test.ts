import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { frazil } from '../../../support/built-cli.ts';
import { catalog, pipeline, sink, table, toYaml } from '../../../support/specs.ts';
import { ingest } from '../../../support/workspace.ts';

const named = (resource, name) => table(resource, { id: 'int' }, { name });

test('tables whose names differ only in case are each read for itself', async () => {
  const sinks = [sink('lower', { when: 'id = 1' }), sink('upper', { when: 'id = 2' })];
  const specs = [named('lower', 'orders'), named('upper', 'Orders'), pipeline({ sinks })];
  const run = await ingest(specs, [{ id: 1 }, { id: 2 }]);
  expect(await run.column('FROM db.Orders')).toEqual([2]);
  expect(
    await run.query(
      `SELECT 'é', a.id, b.id, (SELECT Orders.id FROM db /* . */ . "Orders") FROM db.orders a, db.Orders AS b`,
    ),
  ).toEqual([['é', 1, 2, 2]]);
  await expect(run.query('FROM db.ORDERS')).rejects.toThrow(
    'db.ORDERS could be db.orders in lake or db.Orders in lake',
  );
});

test('a name that two catalogs have needs --catalog, unless it is declared', async () => {
  const specs = [named('t', 't'), pipeline({ sinks: [sink('t')] })];
  const [first, second] = [await ingest(specs, [{ id: 1 }]), await ingest(specs, [{ id: 2 }])];
  const catalogs = Object.entries({ other: first, lake: second }).map(([name, { warehouse }]) =>
    catalog({ type: 'hadoop', warehouse }, name),
  );
  const query = (resources, ...args) => {
    writeFileSync(join(first.folder, 'specs.yaml'), toYaml(resources));
    return frazil([
      'query',
      '-f',
      join(first.folder, 'specs.yaml'),
      '-o',
      'json',
      ...args,
      'FROM db.t',
    ]);
  };
  expect(await query(catalogs)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--catalog'),
  });
  expect((await query(catalogs, '--catalog', 'other')).stdout).toBe('[{"id":1}]\n');
  expect((await query([...catalogs, specs[0]])).stdout).toBe('[{"id":2}]\n');
});
