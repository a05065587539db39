/** What the release offered is still offered. The listings come from the release; never edit one. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { describe, expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { ROOT } from '../support/built-cli.ts';
import { pipeline, sink, table } from '../support/specs.ts';
import { breaksBetween, type Listing, noteShape } from './interface/listing.ts';
import { FIXTURES, OBSERVERS, recorded } from './interface/observers.ts';
import { definitionsIn, listResources } from './interface/schemas.ts';
import { noteMetrics } from './interface/service.ts';
import { jsonLines, outputOf, todaysBuild } from './support/build.ts';
import { withLake } from './support/lake.ts';

const EXAMPLES = join(FIXTURES, 'examples.yaml');
const chartDefinitions = () => definitionsIn(join(ROOT, 'helm/definitions'));

test.for(Object.keys(OBSERVERS))(
  '%s: nothing that was released is gone',
  { timeout: 300_000 },
  async (name) => {
    expect(Object.keys(recorded(name))).not.toEqual([]);
    expect(breaksBetween(recorded(name), await OBSERVERS[name](todaysBuild()))).toEqual([]);
  },
);

test('the chart installs the released resources', () => {
  expect(breaksBetween(recorded('resources'), listResources(chartDefinitions()))).toEqual([]);
});

test("the release's examples pass validate, and the schema for editors", async () => {
  expect(await outputOf(todaysBuild(), ['validate', '-f', EXAMPLES])).toContain('5 pipelines');
  const schema = JSON.parse(readFileSync(join(ROOT, 'schemas/frazil.schema.json'), 'utf8'));
  const isValid = new Ajv({ validateFormats: false }).compile(schema);
  for (const document of parseAllDocuments(readFileSync(EXAMPLES, 'utf8')))
    expect(isValid(document.toJS()) || isValid.errors).toBe(true);
});

test('a catalog module that was compiled for the release works', () =>
  withLake(async (lake) => {
    const module = join(FIXTURES, 'custom-catalog.mjs');
    const spec = lake.specify(
      [table('events', { id: 'int' }), pipeline({ sinks: [sink('events')] })],
      {
        type: 'custom',
        custom: { module, properties: { registry: 's3://fixtures/registry' } },
        storage: { ...lake.hadoop.storage, location: 's3://fixtures/tables' },
      },
    );
    const options = { env: { FRAZIL_CATALOG_MODULES: module }, stdin: jsonLines([{ id: 7 }]) };
    const frazil = (...args) => outputOf(todaysBuild(), [...args, '-f', spec], options);
    await frazil('run', '--input', '-');
    expect(JSON.parse(await frazil('query', 'FROM db.events', '-o', 'json'))).toEqual([{ id: 7 }]);
  }));

describe('the comparison', () => {
  const SPEC = 'v1alpha1/StreamingPipeline.spec';

  function breaksAfter(edit: (spec) => unknown) {
    const definitions = chartDefinitions();
    const { versions } = definitions.find(
      ({ spec }) => spec.names.kind === 'StreamingPipeline',
    ).spec;
    edit(versions.find(({ name }) => name === 'v1alpha1').schema.openAPIV3Schema.properties.spec);
    return breaksBetween(recorded('resources'), listResources(definitions));
  }

  test.for<[string, (spec) => unknown]>([
    ['.suspend is gone', (spec) => delete spec.properties.suspend],
    ['.suspend lost: boolean', (spec) => (spec.properties.suspend.type = 'string')],
    ['.replicas lost: default 1', (spec) => (spec.properties.replicas.default = 2)],
    ['.replicas is stricter: at most 3', (spec) => (spec.properties.replicas.maximum = 3)],
    ['.replicas is stricter: at least 1', (spec) => (spec.properties.replicas.minimum = 1)],
    [' is stricter: requires owner', (spec) => spec.required.push('owner')],
    [
      '.badRecords.policy lost: choice Stop',
      (spec) => (spec.properties.badRecords.properties.policy.enum = ['DeadLetter']),
    ],
  ])('finds that spec%s', ([message, edit]) => {
    expect(breaksAfter(edit)).toEqual([SPEC + message]);
  });

  test('allows new fields and choices, and looser rules', () => {
    const breaks = breaksAfter((spec) => {
      spec.properties.owner = { type: 'object', required: ['name'] };
      spec.properties.badRecords.properties.policy.enum.push('Skip');
      spec.properties.replicas.maximum *= 2;
      spec.required = [];
    });
    expect(breaks).toEqual([]);
  });

  test("finds a change of a metric's type or labels, and of a JSON member's type", () => {
    const listingOf = (type, label, value): Listing => {
      const listing = {};
      noteMetrics(listing, `# TYPE frazil_rows ${type}\nfrazil_rows{${label}="a"} 1\n`, []);
      noteShape(listing, '$', [{ rows: value }]);
      return listing;
    };
    expect(
      breaksBetween(listingOf('counter', 'sink', 1), listingOf('gauge', 'target', '1')),
    ).toEqual([
      'frazil_rows lost: counter',
      'frazil_rows lost: label sink',
      '$[].rows lost: number',
    ]);
  });
});
