import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { loadResources } from '../../crds/load.ts';
import { formatProblem } from '../../crds/problems.ts';
import { ENCODINGS } from './encodings.ts';
import { CATALOG, linesFor, load, PIPELINE, problemsIn, SECRET, TABLE } from './specs.ts';

const ALL = [CATALOG, TABLE, PIPELINE].join('---\n');

describe('files', () => {
  let folder;
  beforeEach(async () => void (folder = await mkdtemp(join(tmpdir(), 'frazil-load-'))));
  afterEach(async () => {
    vi.restoreAllMocks();
    await rm(folder, { recursive: true });
  });
  async function save(name, content) {
    await writeFile(join(folder, name), content);
    return join(folder, name);
  }

  test.each(Object.keys(ENCODINGS))('%s reads the same, with any line ending', async (name) => {
    const text = `${ALL}      when: |\n        body = 'é😀'\n        or id = 1\n`;
    for (const ending of ['\n', '\r\n', '\r']) {
      const path = await save('all.yaml', ENCODINGS[name](text.replaceAll('\n', ending)));
      const { pipelines } = await loadResources([path]);
      expect(pipelines[0].spec.sinks[0].when).toBe("body = 'é😀'\nor id = 1\n");
    }
  });

  test('a folder means its YAML files, each read once, and - is standard input', async () => {
    const catalog = await save('catalog.yaml', CATALOG);
    await save('table.yml', TABLE);
    await save('events.json', '{"id": 1}');
    await save('.hidden.yaml', 'not a resource');
    vi.spyOn(process, 'stdin', 'get').mockReturnValue(Readable.from([Buffer.from(PIPELINE)]));
    const resources = await loadResources([folder, catalog, '-']);
    expect(resources.catalogs).toHaveLength(1);
    expect(resources.table('default', 'filtered-messages')).toBe(resources.tables[0]);
    expect(resources.problemAt(resources.pipelines[0], [], 'x').file).toBe('<stdin>');
  });

  test('every file that cannot be read is named', async () => {
    await mkdir(join(folder, 'empty'));
    await save('big.yaml', Buffer.alloc(8 * 2 ** 20 + 1, '#'));
    await save('latin.yaml', Buffer.from('a: 1\nb: café\n', 'latin1'));
    const paths = ['gone.yaml', 'empty', 'big.yaml', 'latin.yaml'].map((name) =>
      join(folder, name),
    );
    const { problems } = await loadResources(paths).catch((error) => error);
    expect(problems.map(formatProblem)).toEqual([
      `${paths[0]}: no such file or folder`,
      `${paths[1]}: the folder holds no .yaml or .yml files`,
      `${paths[2]}: a file of resources may be 8Mi at most`,
      `${paths[3]}:2:1: this line is not valid UTF-8, UTF-16 or UTF-32; save the file as UTF-8`,
    ]);
  });
});

describe('documents', () => {
  test('a List in JSON, as kubectl prints it', () => {
    const items = [CATALOG, TABLE, PIPELINE].map((text) => parse(text));
    for (const item of items) {
      item.status = { conditions: [] };
      Object.assign(item.metadata, { uid: 'u', generation: 2, creationTimestamp: null });
    }
    const list = () => JSON.stringify({ apiVersion: 'v1', kind: 'List', items }, null, '\t');
    expect(load(list()).pipelines).toHaveLength(1);

    items[2].spec.replica = 2;
    const line = list().split('\n').indexOf('\t\t\t\t"replica": 2') + 1;
    expect(problemsIn(list())).toMatchObject([{ line, column: 5, field: 'spec.replica' }]);
  });

  test('empty documents are passed over, and other kinds with a warning', () => {
    const other = (version, kind) => `apiVersion: ${version}\nkind: ${kind}\n`;
    const resources = load(
      '---\n# none\n---\n',
      other('v1', 'Service'),
      other('a.io/v1', 'Secret'),
    );
    expect(resources.warnings.map(formatProblem)).toEqual([
      '2.yaml:2:7: kind: Service (v1) is not read by Frazil, and is passed over',
      '3.yaml:2:7: kind: Secret (a.io/v1) is not read by Frazil, and is passed over',
    ]);
  });

  test('anchors and merges', () => {
    const text = `${PIPELINE.replace('- name: lake', '- &lake\n      name: lake')}    - { <<: *lake, name: copy }`;
    const [lake, copy] = load(CATALOG, TABLE, text).pipelines[0].spec.sinks;
    expect(copy).toEqual({ ...lake, name: 'copy' });
  });

  test('aliases and nesting are limited', () => {
    const levels = Array.from(
      { length: 9 },
      (_, n) => `k${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`,
    );
    expect(linesFor(['k0: &a0 x', ...levels].join('\n'))).toEqual([
      expect.stringContaining('aliases expand more than 1000 times'),
    ]);
    expect(linesFor('['.repeat(20_000) + ']'.repeat(20_000))).toEqual([
      expect.stringContaining('nested too deeply'),
    ]);
  });
});

describe('problems', () => {
  test('all are given at once, in order, each with its place and the nearest name', () => {
    const pipeline = PIPELINE.replace('topics:', 'topic:')
      .replace('filtered-messages', 'filterd-messages')
      .concat('  checkpoint: { interval: soon }\n');
    expect(linesFor(CATALOG.replace('polaris\n', 'polars\n'), `${TABLE}---\n${pipeline}`)).toEqual([
      '1.yaml:6:9: spec.type: must be polaris, rest, hadoop, glue, hive or custom; did you mean "polaris"?',
      '2.yaml:21:7: spec.source.kafka.topic: unknown field; did you mean "topics"?',
      '2.yaml:25:27: spec.sinks[0].iceberg.tableRef.name: there is no IcebergTable "filterd-messages" in these files; did you mean "filtered-messages"?',
      '2.yaml:26:27: spec.checkpoint.interval: must be a duration such as 500ms, 30s, 5m or 1h30m',
    ]);
  });

  test.each([
    ['kind: IcebergTable', 'kind: IcebergTabel', 'did you mean "IcebergTable"?'],
    ['kind: IcebergTable', 'Kind: IcebergTable', 'did you mean "kind"?'],
    ['v1alpha1', 'v1', 'apiVersion: must be frazil.dev/v1alpha1'],
    ['frazil.dev/v1alpha1\nkind: IcebergTable', 'frazl.dev/v1\nkind: Table', 'unknown kind'],
    ['frazil.dev/v1alpha1\nkind: IcebergTable', 'v1\nkind: secret', 'did you mean "Secret"?'],
    ['metadata:', 'metadata:\n  namspace: a', 'did you mean "namespace"?'],
    ['spec:', 'spce:', 'spce: unknown field; did you mean "spec"?'],
    ['  columns:', '  partitionBy: [id]\n  colums:', 'did you mean "columns"?'],
    ['  columns:', '\tcolumns:', '2.yaml:8:1: invalid YAML: indent with spaces'],
    [
      '  columns:',
      '  namespace: b\n  columns:',
      '2.yaml:8:3: invalid YAML: this key appears twice',
    ],
    ['  columns:', '  properties: { __proto__: x }\n  columns:', 'this name cannot be a key'],
    ['raw.messages', '{{ .Values.namespace }}', 'a template that was not filled in'],
  ])('%j as %j gives one problem and no echoes', (from, to, message) => {
    const lines = linesFor(CATALOG, TABLE.replace(from, to), PIPELINE);
    expect(lines).toEqual([expect.stringContaining(message)]);
  });

  test.each(['decimal(10, 2)', 'map<string, int>', 'struct<a: int, b: int>'])(
    '%s with no quotes inside { } says that it needs them',
    (type) => {
      expect(linesFor(CATALOG, TABLE.replace('timestamptz', type)).join()).toContain(
        'needs quotes',
      );
    },
  );

  test('duplicates, of a resource or of a table', () => {
    const twin = `${TABLE.replace('filtered-messages', 'twin')}  name: filtered_messages`;
    expect(linesFor(CATALOG, TABLE, CATALOG, twin)).toEqual([
      '3.yaml:4:9: metadata.name: IcebergCatalog "lakehouse" is already declared at 1.yaml:4',
      '4.yaml:12:9: spec.name: the table raw.messages.filtered_messages is already declared at 2.yaml:4',
    ]);
  });

  test('a reference stays in its namespace', () => {
    const inProd = (text) => text.replace('metadata:', 'metadata:\n  namespace: prod');
    expect(linesFor(inProd(CATALOG), TABLE)).toEqual([
      expect.stringContaining('"lakehouse" is in the namespace "prod"'),
    ]);
    const resources = load(CATALOG, inProd(CATALOG), inProd(TABLE));
    expect(resources.catalog('prod', 'lakehouse')).toBe(resources.catalogs[1]);
  });

  test('problemAt places a message at a field, or at the nearest one written', () => {
    const resources = load(`${ALL}  transform:\n    filter: id >\n`);
    const at = (...path) => formatProblem(resources.problemAt(resources.pipelines[0], path, 'bad'));
    expect(at('spec', 'transform', 'filter')).toBe('1.yaml:37:13: spec.transform.filter: bad');
    expect(at('spec', 'sinks', 0, 'when')).toBe('1.yaml:33:7: spec.sinks[0].when: bad');
  });

  test('any damage to a file gives problems, never a crash', () => {
    const edits = fc.array(fc.tuple(fc.nat(ALL.length), fc.nat(12), fc.string({ maxLength: 3 })), {
      maxLength: 3,
    });
    const damaged = edits.map((list) =>
      list.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), ALL),
    );
    fc.assert(
      fc.property(damaged, (text) => problemsIn(text).every(({ line }) => line >= 1)),
      { numRuns: 500 },
    );
  });
});

describe('Secrets', () => {
  test('data is decoded, stringData wins, and neither shows in a log', () => {
    const data = 'data: { clientId: "aWQ=\\n", clientSecret: b2xk }\n';
    const resources = load(CATALOG, `${SECRET}${data}stringData: { clientSecret: hunter2 }`);
    expect([...resources.secret('default', 'polaris-admin')]).toEqual([
      ['clientId', 'id'],
      ['clientSecret', 'hunter2'],
    ]);
    expect(inspect(resources, { depth: null })).not.toContain('hunter2');
  });

  test('an absent one is a warning', () => {
    const resources = load(CATALOG);
    expect(resources.secret('default', 'polaris-admin')).toBeUndefined();
    expect(resources.warnings.map(formatProblem)).toEqual([
      '1.yaml:9:33: spec.credentialsSecretRef.name: there is no Secret "polaris-admin" in these files',
    ]);
  });

  const ref = 'credentialsSecretRef: { name: polaris-admin }';
  test.each([
    [`sasl: { mechanism: PLAIN, ${ref} }`, '"username" or "password"'],
    [`sasl: { mechanism: OAUTHBEARER, ${ref} }`, '"token"'],
    [`sasl: { mechanism: OAUTHBEARER, tokenUri: "https://idp", ${ref} }`, '"clientSecret"'],
    ['tls: { caSecretRef: { name: polaris-admin } }', '"ca.crt"'],
    ['tls: { caSecretRef: { name: polaris-admin, key: root.pem } }', '"root.pem"'],
    ['tls: { certificateSecretRef: { name: polaris-admin } }', '"tls.crt" or "tls.key"'],
  ])('a present one must have the keys that %s needs', (yaml, keys) => {
    const pipeline = PIPELINE.replace('topics:', `${yaml}\n      topics:`);
    const problems = problemsIn(CATALOG, TABLE, pipeline, `${SECRET}stringData: { clientId: a }`);
    expect(problems.map(({ message }) => message)).toEqual([
      'the Secret "polaris-admin" has no key "clientSecret"',
      `the Secret "polaris-admin" has no key ${keys}`,
    ]);
  });

  test.each([
    'data: { password: hunter2! }',
    'stringData: { password: abc,hunter2 }',
    'stringData: { password:hunter2 }',
    'stringData: { password: [hunter2] }',
    'stringData: hunter2',
    'hunter2: x',
    '  hunter2: x',
    ...['*hunter2', '!hunter2', '!a!hunter2', '@hunter2', '|hunter2', '"\\Uhunter2!"', '"hunter2']
      .concat(['"a"hunter2', 'hunter2: x', '{hunter2', '!!binary [hunter2]'])
      .map((value) => `stringData:\n  password: ${value}`),
  ])('%j is refused, and the value is not repeated', (yaml) => {
    const lines = linesFor(SECRET + yaml);
    expect(lines).not.toEqual([]);
    expect(lines.join()).not.toContain('hunter');
  });
});
