/** One pipeline under load, through all that people do to it and to the operator. */
import { expect, test } from 'vitest';
import { loginIn } from '../support/polaris-api.ts';
import { secret, table } from '../support/specs.ts';
import { COLUMNS, newOrders, PIPELINE, PODS, SMALL } from './orders.ts';
import { OPERATORS, stack } from './stack.ts';
import { eventually, story } from './story.ts';

const NAMESPACE = 'shop';
const LEDGER = 'frazil_shop.orders_ledger';
const FILTER = "kind = 'order'";

let user, admin, lake, orders;

const status = async (resource = PIPELINE) => (await user.get(resource)).status;
const login = async () => loginIn(await user.get('secret', (await status()).principals[0].secret));
const holder = async () => (await admin.get('leases')).items[0].spec.holderIdentity;

export const operations = () =>
  story('a pipeline under load', NAMESPACE, () => {
    test('resources applied in any order become ready, and rows land', async () => {
      const env = [
        { name: 'TEAM_TOKEN', valueFrom: { secretKeyRef: { name: 'team', key: 'token' } } },
      ];
      orders = await newOrders(NAMESPACE, { pod: { env, resources: SMALL } });
      [{ user, lake }, { admin }] = [orders, stack];

      await user.apply(orders.resource, secret('team', { token: 'first' }));
      await eventually(() => user.ready(PIPELINE)).toMatchObject({
        status: 'False',
        reason: 'TableNotFound',
      });
      await user.apply(table('orders', COLUMNS), table('payments', COLUMNS));
      await eventually(() => user.ready(PIPELINE)).toMatchObject({
        message: expect.stringContaining('IcebergCatalog "lake"'),
      });
      await user.apply(...lake.resources);
      await user.waitUntilReady(PIPELINE);

      await orders.startLoad();
      await eventually(async () => (await status()).recordsWritten).toBeGreaterThan(0);
      await eventually(() => lake.read('db.orders')).toContainEqual({ id: 0, kind: 'order' });
      expect((await user.kubectl(['get', PIPELINE])).stdout).toMatch(/orders +True +Ingesting/);
    });

    test("a pipeline's principal reaches its own tables and no others, and its pods have no other login", async () => {
      const [{ name }] = (await status()).principals;
      const as = await login();
      expect(await lake.grants(name)).toEqual(
        ['db.orders', LEDGER.replace('ledger', 'dead_letters'), LEDGER].map(
          (each) => `TABLE_WRITE_DATA ${each}`,
        ),
      );
      await user.waitUntilReady('icebergtable/payments');
      expect((await lake.table('db.orders', { as })).status).toBe(200);
      expect((await lake.table('db.payments', { as })).status).toBe(403);
      expect((await lake.table('db.orders', { as, method: 'DELETE' })).status).toBe(403);
      expect((await lake.manage('principals', { as })).status).toBe(403);

      const [pod] = await user.pods(PODS);
      expect(JSON.stringify(pod.spec)).not.toMatch(/polaris-admin|serviceAccountToken/);
    });

    test('no reference crosses a namespace', async () => {
      const neighbour = await stack.newUser('neighbour');
      await neighbour.apply(orders.resource, table('other', COLUMNS));
      await eventually(() => neighbour.ready(PIPELINE)).toMatchObject({ reason: 'TableNotFound' });
      await eventually(() => neighbour.ready('icebergtable/other')).toMatchObject({
        reason: 'CatalogNotFound',
      });
      await neighbour.apply(lake.resources[0]);
      await eventually(() => neighbour.ready('icebergcatalog/lake')).toMatchObject({
        reason: 'SecretNotFound',
      });

      const elsewhere = { catalogRef: { name: 'lake', namespace: NAMESPACE } };
      await expect(neighbour.apply(table('reach', COLUMNS, elsewhere))).rejects.toThrow(
        'unknown field "namespace"',
      );
      await admin.kubectl(['delete', 'namespace', 'neighbour', '--timeout=180s']);
    });

    test('kubectl scale goes to three pods, and one that is killed starts again', async () => {
      const [first] = await orders.podNames();
      await user.kubectl(['scale', PIPELINE, '--replicas=3']);
      await orders.caughtUp();
      expect(await status()).toMatchObject({ replicas: 3, readyReplicas: 3, selector: PODS });
      expect(await orders.podNames()).toContain(first);

      await stack.kill(await user.get('pod', first));
      await eventually(
        async () => (await user.get('pod', first)).status.containerStatuses,
      ).toMatchObject([{ restartCount: 1, ready: true }]);
      await orders.caughtUp();
      await user.kubectl(['scale', PIPELINE, '--replicas=1']);
      await orders.caughtUp();
      expect(await orders.podNames()).toHaveLength(1);
      expect(
        new Set((await lake.read(LEDGER)).map(({ writer }) => writer.split('/')[0])).size,
      ).toBeGreaterThanOrEqual(3);
    });

    test('when the leader is killed another takes over, and an edited filter rolls the pods', async () => {
      const leader = await holder();
      orders.load.kinds = { order: true, noise: false };
      await stack.kill(await admin.get('pod', leader.split('_')[0]));
      await orders.caughtUp();
      await orders.rolls(() => user.patch(PIPELINE, { spec: { transform: { filter: FILTER } } }));
      expect(await holder()).not.toBe(leader);

      await eventually(async () => (await user.get('pods', '--selector', PODS)).items).toHaveLength(
        1,
      );
      orders.load.kinds = { order: true, test: false };
    });

    test('a column that is added starts to fill', async () => {
      await user.apply(table('orders', { ...COLUMNS, note: 'string' }));
      await user.waitUntilReady('icebergtable/orders');
      await eventually(async () =>
        (await lake.read('db.orders')).some(({ id, note }) => note === `n${id}`),
      ).toBe(true);
      expect(await lake.read('db.orders')).toContainEqual({ id: 0, kind: 'order', note: null });
    });

    test('credentials are rotated on request, and restored if lost; a changed Secret rolls the pods', async () => {
      const logins = [await login()];
      await orders.rolls(() =>
        user.kubectl(['annotate', PIPELINE, 'frazil.dev/rotate-credentials=1']),
      );
      logins.push(await login());
      await orders.rolls(async () =>
        user.kubectl(['delete', 'secret', (await status()).principals[0].secret]),
      );
      logins.push(await login());
      expect(new Set(logins.map(({ clientSecret }) => clientSecret)).size).toBe(3);
      await expect(lake.table('db.orders', { as: logins[0] })).rejects.toThrow('no token');

      await orders.rolls(() => user.apply(secret('team', { token: 'second' })));
    });

    test('the API server refuses a bad spec in plain words', async () => {
      const edit = (spec) => user.patch(PIPELINE, { spec });
      await expect(edit({ source: { kafka: { topicPattern: '.*' } } })).rejects.toThrow(
        /topics.*topicPattern|topicPattern.*topics/,
      );
      await expect(edit({ checkpoint: { interval: 'soon' } })).rejects.toThrow(
        'a duration such as',
      );
      await expect(
        user.patch('icebergtable/orders', { spec: { namespace: 'other' } }),
      ).rejects.toThrow(/cannot (be )?change/);
    });

    test('bad SQL shows in status while the old pod goes on, and mending it recovers', async () => {
      await user.patch(PIPELINE, { spec: { transform: { filter: "lowr(kind) = 'order'" } } });
      await eventually(async () => (await status()).conditions).toContainEqual(
        expect.objectContaining({
          type: 'Stalled',
          reason: 'InvalidSpec',
          message: expect.stringMatching(/^spec.transform.filter: .*lowr/),
        }),
      );
      const { recordsWritten } = await status();
      await eventually(async () => (await status()).recordsWritten).toBeGreaterThan(recordsWritten);
      await user.patch(PIPELINE, { spec: { transform: { filter: FILTER } } });
      await orders.caughtUp();
    });

    test('a wrong password shows in status and nowhere is repeated, and mending it recovers', async () => {
      const { root } = stack.polaris;
      await user.patch('secret/polaris-admin', {
        stringData: { clientSecret: 'not-the-password' },
      });
      await eventually(() => user.ready('icebergcatalog/lake')).toMatchObject({
        status: 'False',
        reason: 'AccessDenied',
      });
      const shown = [
        JSON.stringify(
          await user.get(
            'events,configmaps,deployments,icebergcatalogs,icebergtables,streamingpipelines',
          ),
        ),
      ];
      for (const { metadata } of await admin.pods(OPERATORS))
        shown.push(await admin.logs(metadata.name));
      for (const { metadata } of await user.pods(PODS)) shown.push(await user.logs(metadata.name));
      for (const value of ['not-the-password', (await login()).clientSecret]) {
        expect(shown.filter((text) => text.includes(value) || text.includes(btoa(value)))).toEqual(
          [],
        );
      }
      await user.patch('secret/polaris-admin', { stringData: { clientSecret: root.clientSecret } });
      await user.waitUntilReady('icebergcatalog/lake');
      await orders.caughtUp();
    });

    test('each replica of the operator serves the status page, with what the pods say', async () => {
      for (const { metadata } of await admin.pods(OPERATORS)) {
        const script = 'fetch(process.argv[1]).then((answer) => answer.text()).then(console.log)';
        const page = (path) =>
          admin.exec(metadata.name, ['node', '-e', script, `http://127.0.0.1:8080${path}`]);
        expect(await page('/')).toContain(`/pipelines/${NAMESPACE}/orders`);
        await eventually(() => page(`/pipelines/${NAMESPACE}/orders`)).toMatch(
          /Source[^]*Every offset is accounted for[^]*db\.orders[^]*>committed</,
        );
      }
    });

    test('suspend stops the pods; after all this under load, each offset has landed once', async () => {
      await user.patch(PIPELINE, { spec: { suspend: true } });
      await eventually(() => user.ready(PIPELINE)).toMatchObject({
        status: 'False',
        reason: 'Suspended',
      });
      const { items: left } = await user.get('pods', '--selector', PODS);
      expect(left.filter(({ status: { phase } }) => phase !== 'Succeeded')).toEqual([]);
      await user.patch(PIPELINE, { spec: { suspend: false } });
      await orders.caughtUp();

      await orders.expectEachOffsetOnce();
      expect(await status()).toMatchObject({
        deadLetters: 0,
        lastCheckpointTime: expect.any(String),
      });
      await eventually(() => status('icebergtable/orders')).toMatchObject({
        rows: orders.load.expected.length,
      });
    });
  });

/** Goes on from `operations`, once no other test needs the operator. */
export const removal = () =>
  story('the release', NAMESPACE, () => {
    test('helm upgrade starts a new operator, which reconciles everything again and writes nothing', async () => {
      const kinds =
        'icebergcatalogs,icebergtables,streamingpipelines,secrets,configmaps,services,deployments,poddisruptionbudgets';
      const versions = async () =>
        (await user.get(kinds)).items.map(
          ({ kind, metadata }) => `${kind}/${metadata.name}@${metadata.resourceVersion}`,
        );
      const [before, pods] = [await versions(), await orders.podNames()];
      const oldOperators = (await admin.pods(OPERATORS)).map(({ metadata }) => metadata.name);

      await stack.helm('upgrade', 'image.tag=test,logLevel=debug');
      await eventually(async () =>
        ['', ...oldOperators].includes((await holder()).split('_')[0]),
      ).toBe(false);
      const log = async () => admin.logs((await holder()).split('_')[0]);
      for (const kind of ['IcebergCatalog', 'IcebergTable', 'StreamingPipeline']) {
        await eventually(log).toMatch(new RegExp(`"kind":"${kind}".*"result":"ready"`));
      }
      expect([await versions(), await orders.podNames()]).toEqual([before, pods]);
    });

    test('helm uninstall keeps the resources, and the pods go on', async () => {
      await stack.uninstall();
      await eventually(
        async () => (await admin.get('pods', '--selector', OPERATORS)).items,
      ).toEqual([]);
      await stack.topics.produce(orders.topic, [JSON.stringify({ id: -1, kind: 'order' })]);
      await eventually(async () => (await lake.read('db.orders')).length).toBe(
        orders.load.expected.length + 1,
      );
      expect(
        (await user.get('icebergcatalogs,icebergtables,streamingpipelines')).items,
      ).toHaveLength(4);
    });

    test('deleting everything at once removes the principal and its roles, and no data', async () => {
      await stack.helm('install', 'image.tag=test');
      const [{ name }] = (await status()).principals;
      expect(await lake.holder(name)).toEqual([200, 200, 200]);

      await user.kubectl([
        'delete',
        'icebergcatalogs,icebergtables,streamingpipelines',
        '--all',
        '--timeout=180s',
      ]);
      expect(await lake.holder(name)).toEqual([404, 404, 404]);
      const owned = () =>
        user.get(
          'pods,secrets,configmaps,services,deployments,poddisruptionbudgets',
          '--selector',
          PODS,
        );
      await eventually(async () => (await owned()).items).toEqual([]);
      expect(await lake.read('db.orders')).toHaveLength(orders.load.expected.length + 1);
      expect(await lake.read(LEDGER)).not.toEqual([]);
    });
  });
