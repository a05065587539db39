/** `npm run promises:record`: lists what the release offers, and keeps the examples that it came with. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { toYaml } from '../../support/specs.ts';
import { releasedBuild } from '../support/build.ts';
import { FIXTURES, OBSERVERS } from './observers.ts';

const release = await releasedBuild();

for (const [name, observe] of Object.entries(OBSERVERS)) {
  console.error(`Recording ${name}`);
  const lines = Object.entries(await observe(release))
    .map(([key, traits]) => `  ${JSON.stringify(key)}: ${JSON.stringify(traits.toSorted())}`)
    .sort();
  writeFileSync(join(FIXTURES, `${name}.json`), `{\n${lines.join(',\n')}\n}\n`);
}

/** Each example gets a namespace, with its own copy of the catalog, so that one file holds them all. */
const examples = join(release.root, 'examples');
const resourcesIn = (file) =>
  parseAllDocuments(readFileSync(join(examples, file), 'utf8')).map((each) => each.toJS());
const resources = readdirSync(examples, { recursive: true })
  .filter((file) => file.endsWith('/pipeline.yaml'))
  .sort()
  .flatMap((file) =>
    [...resourcesIn('catalog.yaml'), ...resourcesIn(file)].map((each) => ({
      ...each,
      metadata: { ...each.metadata, namespace: dirname(file) },
    })),
  );
writeFileSync(join(FIXTURES, 'examples.yaml'), toYaml(resources));

const module = readFileSync(join(release.root, 'dist/examples/custom-catalog/pointers.js'));
writeFileSync(join(FIXTURES, 'custom-catalog.mjs'), `/* global Buffer */\n${module}`);
