/** The docs' commands run, their YAML is valid, and their links lead somewhere. */
import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import Ajv from 'ajv';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { validate } from '../../crds/validate.ts';
import { run } from '../lab/support/process.ts';
import { builtCli, ROOT } from '../support/built-cli.ts';
import { catalog, pipeline, sink } from '../support/specs.ts';
import { scratchFolder } from '../support/workspace.ts';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`);
const PAGES = ['README.md', 'CONTRIBUTING.md', ...filesIn('docs', '.md')];
const blocksOf = (page, language) =>
  [...read(page).matchAll(/^```(\w*)\n(.*?)^```/gms)]
    .filter(([, tag]) => tag === language)
    .map(([, , text]) => text);
const documentsIn = (text) => parseAllDocuments(text).map((each) => each.toJS());

/** A fragment is put in the resource that it is a part of. */
function whole(fragment) {
  if (fragment.kind) return fragment;
  if (fragment.type) return catalog(fragment);
  const isSink = ['name', 'iceberg', 'kafka', 'clickhouse', 'parquet'].some(
    (key) => key in fragment,
  );
  const sinks = Array.isArray(fragment) ? fragment : isSink && [{ name: 'a', ...fragment }];
  const base = { sinks: [sink('a')], checkpoint: { catalogRef: { name: 'lake' } } };
  return pipeline({ ...base, ...(sinks ? { sinks } : fragment) });
}

const isEditorValid = new Ajv({ validateFormats: false }).compile(
  JSON.parse(read('schemas/frazil.schema.json')),
);
const SNIPPETS = [
  ...PAGES.flatMap((page) => blocksOf(page, 'yaml').map((text) => [page, text])),
  ...filesIn('examples', '.yaml').map((path) => [path, read(path)]),
];

test.each(SNIPPETS)('YAML in %s passes the loader and the schema for editors', (_, text) => {
  for (const resource of documentsIn(text).map(whole)) {
    expect(validate(resource.kind, resource).findings).toEqual([]);
    expect(isEditorValid(resource) || isEditorValid.errors).toBe(true);
  }
});

test('the schema for editors refuses a misspelt field', () => {
  expect(isEditorValid(whole({ transfrom: {} }))).toBe(false);
});

const isLocal = (script) => script.includes('npx frazil');

test.each(PAGES.filter((page) => blocksOf(page, 'sh').some(isLocal)))(
  'the commands of %s run',
  async (page) => {
    const cwd = scratchFolder();
    symlinkSync(join(ROOT, 'examples'), join(cwd, 'examples'));
    writeFileSync(
      join(cwd, 'npx'),
      `#!/bin/sh\nshift\nexec "${process.execPath}" "${builtCli()}" "$@"\n`,
    );
    chmodSync(join(cwd, 'npx'), 0o755);
    const script = blocksOf(page, 'sh').filter(isLocal).join('');
    const printed = await run({
      program: 'bash',
      args: ['-ec', script],
      cwd,
      env: { PATH: `${cwd}:${process.env.PATH}` },
    });
    expect(printed).toMatch(/Committed \d+ offset/);
  },
);

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replaceAll(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...read(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, target, anchor]) => {
      const path = target ? join(dirname(page), target) : page;
      return !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(path).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test.each(PAGES.filter((page) => /^docs\/.+\//.test(page)))(
  '%s is in the contents, and opens with its purpose and an example',
  (page) => {
    expect(read('docs/README.md')).toContain(`(${page.slice('docs/'.length)})`);
    expect(read(page).split('\n## ')[0]).toMatch(
      /^# .+\n\n[^`|].+\n[^]*^```|^# .+\n\n`\w[^]*^```/m,
    );
  },
);
