/** From `helm install` to another engine's query. */
import { expect, test } from 'vitest';
import { ALL_ROLES } from '../lab/polaris/client.ts';
import { runWithPyIceberg, startPyIceberg } from '../lab/pyiceberg.ts';
import { loginIn } from '../support/polaris-api.ts';
import { computed, table } from '../support/specs.ts';
import { newOrders, PIPELINE, SMALL } from './orders.ts';
import { expectTruePage } from './page.ts';
import { stack, SYSTEM } from './stack.ts';
import { eventually, story } from './story.ts';

const NAMESPACE = 'upserts';
/** A multiple of the load's cycle, which keeps each key in one partition. */
const KEYS = 24 * 20;

export const upserts = () =>
  story('upserts', NAMESPACE, () => {
    let orders, user;

    async function progresses() {
      const { length } = orders.load.expected;
      await user.waitUntilReady(PIPELINE);
      await eventually(
        async () => (await user.get(PIPELINE)).status.recordsWritten,
      ).toBeGreaterThan(length);
    }

    test('three pods upsert through a roll and a deleted pod', async () => {
      orders = await newOrders(NAMESPACE, {
        replicas: 3,
        pod: { resources: SMALL },
        transform: { columns: computed({ key: `id % ${KEYS}` }) },
        sinks: [{ name: 'orders', iceberg: { tableRef: { name: 'orders' }, mode: 'upsert' } }],
      });
      ({ user } = orders);
      const more = { primaryKey: ['key'], readers: [{ name: 'analyst' }] };
      await user.apply(
        ...orders.lake.resources,
        table('orders', { key: 'int!', id: 'int' }, more),
        orders.resource,
      );
      await user.waitUntilReady(PIPELINE);
      await orders.startLoad({ order: true });
      await progresses();

      const before = await orders.podNames();
      await user.patch(PIPELINE, { spec: { pod: { labels: { rolled: 'yes' } } } });
      await eventually(async () =>
        (await orders.podNames()).filter((name) => before.includes(name)),
      ).toEqual([]);
      await progresses();

      const [deleted] = await orders.podNames();
      await user.kubectl(['delete', 'pod', deleted]);
      await eventually(async () => (await user.get(PIPELINE)).status).toMatchObject({
        readyReplicas: 3,
      });
      await progresses();
      await orders.expectWholeLedger();
      expect(orders.load.sent).toBeGreaterThan(2 * KEYS);
    });

    test('the status page tells of an incident, through a port-forward that drops', () =>
      expectTruePage(orders, NAMESPACE, KEYS));

    test("a declared reader gets each key's last row with PyIceberg, and cannot write", async () => {
      const { uri, warehouse, clientId, clientSecret } = loginIn(
        await user.get('secret/orders-reader-analyst'),
      );
      expect(uri).toBe(`http://polaris.${SYSTEM}:8181/api/catalog`);
      // It has no keys. The cluster's names mean nothing here, so both servers are reached by their forwards.
      const properties = {
        ...{ type: 'rest', uri: stack.polaris.uri, warehouse },
        'oauth2-server-uri': `${stack.polaris.uri}/v1/oauth/tokens`,
        ...{ credential: `${clientId}:${clientSecret}`, scope: ALL_ROLES },
        ...{ 's3.region': stack.s3.region, 's3.proxy-uri': stack.s3.endpoint },
      };
      const reader = await startPyIceberg(properties);
      stack.onStop(reader.stop);
      const expected = orders.load.expected.slice(-KEYS).map((id) => ({ key: id % KEYS, id }));
      const rows = async () => (await reader.read('db.orders')).sort((a, b) => a.id - b.id);
      await eventually(rows).toEqual(expected);

      const script = `
import json, os
from pyiceberg.catalog import load_catalog
table = load_catalog("lake", **json.loads(os.environ["properties"])).load_table("db.orders")
for write in (lambda: table.append(table.scan(limit=1).to_arrow()), lambda: table.transaction().set_properties(a="b").commit_transaction()):
    try:
        write()
        print("written")
    except Exception as error:
        print(repr(error).replace("\\n", " "))`;
      expect(
        (await runWithPyIceberg(script, { properties: JSON.stringify(properties) }))
          .trim()
          .split('\n'),
      ).toEqual([
        expect.stringContaining('ACCESS_DENIED'),
        expect.stringContaining('ForbiddenError'),
      ]);
      expect(await rows()).toEqual(expected);
      await orders.remove();
    });
  });
