/** Readers, as the engines of docs/guides/engines.md use them, with credentials from MinIO's STS. */
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { newLake } from '../support/lake.ts';
import { eventually, userOf } from '../e2e/user.ts';
import { startDuckDb } from '../lab/duckdb.ts';
import { startIcebergJava } from '../lab/iceberg-java.ts';
import { runWithPyIceberg } from '../lab/pyiceberg.ts';
import { startSpark } from '../lab/spark.ts';
import { loginIn, polarisApi } from '../support/polaris-api.ts';
import { catalog, pipeline, secret, sink, table } from '../support/specs.ts';
import { startStage } from './stage.ts';

const CATALOG = 'icebergcatalog/lake';
const TABLE = 'icebergtable/t';
const PAGE = readFileSync(new URL('../../docs/guides/engines.md', import.meta.url), 'utf8');
let stage;

beforeAll(async () => void (stage = await startStage(['engines', 'scope', 'life', 'faults'])));
afterAll(() => stage?.stop());

const blockFor = (engine) =>
  new RegExp(`## ${engine}\n.*?\`\`\`\\w+\n(.*?)\`\`\``, 's').exec(PAGE)[1];

async function declare(namespace, readers, ...others) {
  const user = userOf(stage.cluster, namespace);
  const { warehouse, resources } = await newLake(stage.proxied, stage.s3, 'lake');
  resources[0].spec.readers = readers;
  await user.apply(...resources, ...others);
  const api = polarisApi(stage.polaris, warehouse);
  const login = async (name) => loginIn(await user.get('secret', name));
  const load = async (name, as) => (await api.table(name, { as })).status;
  return { ...user, warehouse, api, login, load };
}

test.concurrent(
  'engines read the right rows, cannot write, and are refused once revoked',
  // Its first run installs the engines.
  { timeout: 900_000 },
  async ({ onTestFinished }) => {
    const own = (server) => (onTestFinished(server.stop), server);
    const user = userOf(stage.cluster, 'engines');
    const { warehouse, clientProperties } = await stage.polaris.createCatalog();
    const readers = [{ name: 'bi' }];
    const server = { type: 'polaris', uri: stage.polaris.uri, warehouse };
    await user.apply(
      catalog({ ...server, credentialsSecretRef: { name: 'admin' }, readers }),
      secret('admin', stage.polaris.root),
      table('t', { id: 'int' }, { namespace: 'raw', name: 'messages', readers }),
      table('u', { id: 'int' }, { namespace: 'frazil_x' }),
    );
    const java = own(await startIcebergJava(clientProperties));
    for (const name of [TABLE, 'icebergtable/u']) await user.waitUntilReady(name);
    const rows = [{ id: 1 }, { id: 2 }];
    await java.append('raw.messages', rows);

    const env = loginIn(await user.get('secret/t-reader-bi'));
    const python = (more, login = env) => runWithPyIceberg(blockFor('PyIceberg') + more, login);
    const settings = blockFor('Spark').matchAll(/^spark\.sql\.catalog\.lake\.([^=]+)=(.*)/gm);
    const spark = own(
      await startSpark(Object.fromEntries([...settings].map((each) => each.slice(1))), env),
    );
    const attach = async (login) => {
      const duckdb = own(await startDuckDb());
      expect(
        await duckdb.sql(blockFor('DuckDB').replace(/\$(\w+)/g, (_, key) => login[key])),
      ).toEqual(rows);
      return duckdb;
    };
    const duckdb = await attach(env);
    const select = 'SELECT * FROM lake.raw.messages';
    expect(await spark.sql(select)).toEqual(rows);
    expect(JSON.parse(await python('import json; print(json.dumps(rows.to_pylist()))'))).toEqual(
      rows,
    );

    // The store refuses the files, and Polaris a commit that needs none.
    const insert = 'INSERT INTO lake.raw.messages VALUES (3)';
    await expect(spark.sql(insert)).rejects.toThrow(/Access Denied/);
    await expect(duckdb.sql(insert)).rejects.toThrow(/403/);
    await expect(python('lake.load_table("raw.messages").append(rows)')).rejects.toThrow(
      /ACCESS_DENIED/,
    );
    for (const sql of ['DELETE FROM', 'DROP TABLE'])
      await expect(spark.sql(`${sql} lake.raw.messages`)).rejects.toThrow(
        /Forbidden|Access Denied/,
      );
    expect(await java.read('raw.messages')).toEqual(rows);

    const browser = await attach(loginIn(await user.get('secret/lake-reader-bi')));
    expect((await browser.sql('SHOW ALL TABLES')).map(({ name }) => name)).toEqual([
      'u',
      'messages',
    ]);

    await user.patch(TABLE, { spec: { readers: null } });
    await user.waitUntilReady(TABLE);
    await expect(spark.sql(select)).rejects.toThrow(/NotAuthorized/);
    await expect(duckdb.sql(select)).rejects.toThrow(/401|Unauthorized/i);
    await expect(python('')).rejects.toThrow(/unauthorized_client/);
  },
);

test.concurrent(
  "a catalog's reader gets dynamic tables, and dead letters only if it asks",
  async () => {
    const dynamic = { catalogRef: { name: 'lake' }, namespace: 'mirror', table: '${kind}' };
    const { api, login, load, ...user } = await declare(
      'scope',
      [{ name: 'bi' }, { name: 'ops', pipelineTables: true }],
      table('t', { id: 'int' }, { readers: [{ name: 'app' }] }),
      table('u', { id: 'int' }),
      pipeline({ sinks: [sink('t'), { name: 'd', iceberg: { dynamic } }] }),
    );
    await eventually(() => user.ready('streamingpipeline/test')).toMatchObject({
      reason: 'RollingOut',
    });
    await user.kubectl(['annotate', CATALOG, 'look=again']);
    const schema = { type: 'struct', fields: [{ id: 1, name: 'id', required: true, type: 'int' }] };
    const create = (as) =>
      api.call('namespaces/mirror/tables', { as, method: 'POST', body: { name: 'new', schema } });
    expect((await create(await login('lake-reader-ops'))).status).toBe(403);
    expect((await create(await login('frazil-pipeline-test.lake'))).status).toBe(200);

    const tables = [
      'db.t',
      'db.u',
      'mirror.new',
      'frazil_scope.test_ledger',
      'frazil_scope.test_dead_letters',
    ];
    const reach = async (name) => {
      const as = await login(name);
      return Promise.all(tables.map((each) => load(each, as)));
    };
    await eventually(() => reach('lake-reader-bi')).toEqual([200, 200, 200, 403, 403]);
    expect(await reach('lake-reader-ops')).toEqual([200, 200, 200, 200, 200]);
    expect(await reach('t-reader-app')).toEqual([200, 403, 403, 403, 403]);

    await user.patch(CATALOG, { spec: { readers: [{ name: 'ops' }] } });
    await eventually(() => reach('lake-reader-ops')).toEqual([200, 200, 200, 403, 403]);
  },
);

test.concurrent('a login is rotated, restored, and revoked with its resource', async () => {
  const readers = [{ name: 'bi' }];
  const { api, login, load, ...user } = await declare(
    'life',
    readers,
    table('t', { id: 'int' }, { readers }),
  );
  for (const resource of [TABLE, CATALOG]) {
    await user.waitUntilReady(resource);
    const [{ principal, secret: name }] = (await user.get(resource)).status.readers;
    const rotate = async (value) => {
      const before = await login(name);
      await user.kubectl([
        'annotate',
        '--overwrite',
        resource,
        `frazil.dev/rotate-credentials=${value}`,
      ]);
      await eventually(async () => (await login(name)).clientSecret !== before.clientSecret).toBe(
        true,
      );
      return before;
    };
    const first = await rotate(1);
    await eventually(() => load('db.t', first)).toBe(200);
    await rotate(2);
    await expect(load('db.t', first)).rejects.toThrow('401');

    await user.kubectl(['delete', 'secret', name, '--wait=false']);
    await eventually(async () => load('db.t', await login(name))).toBe(200);
    await user.apply(secret(name, { uri: 'edited' }));
    await eventually(() => login(name)).toMatchObject({ uri: stage.proxied.uri });

    // It waits for a Polaris that is down, rather than leave the reader in.
    const last = await login(name);
    stage.proxy.intercept((request, forward) =>
      request.path.includes(principal) ? { status: 503 } : forward(),
    );
    await user.kubectl(['delete', resource, '--wait=false']);
    await eventually(() => user.ready(resource)).toMatchObject({ reason: 'CatalogUnavailable' });
    stage.proxy.intercept((_, forward) => forward());
    await user.kubectl(['wait', resource, '--for=delete', '--timeout=60s']);
    expect(await api.holder(principal)).toEqual([404, 404, 404]);
    await expect(load('db.t', last)).rejects.toThrow('401');
    await expect(login(name)).rejects.toThrow('NotFound');
  }
});

test.concurrent(
  "another's Secret is neither taken nor deleted, and other catalogs have no readers",
  async () => {
    const readers = [{ name: 'bi' }];
    const theirs = { their: 'data' };
    const { login, warehouse, ...user } = await declare(
      'faults',
      undefined,
      secret('t-reader-bi', theirs),
      table('t', { id: 'int' }, { readers }),
    );
    await eventually(() => user.ready(TABLE)).toMatchObject({ reason: 'NameConflict' });
    await user.patch(TABLE, { spec: { readers: null } });
    await user.waitUntilReady(TABLE);
    expect(await login('t-reader-bi')).toEqual(theirs);

    const rest = {
      type: 'rest',
      uri: stage.polaris.uri,
      warehouse,
      credentialsSecretRef: { name: 'polaris-admin' },
    };
    await expect(user.apply(catalog({ ...rest, readers }, 'rest'))).rejects.toThrow(
      'only a polaris',
    );
    await user.apply(
      catalog(rest, 'rest'),
      table('u', { id: 'int' }, { catalogRef: { name: 'rest' }, readers }),
    );
    await eventually(() => user.ready('icebergtable/u')).toMatchObject({
      reason: 'InvalidSpec',
      message: expect.stringContaining('remove spec.readers'),
    });
  },
);
