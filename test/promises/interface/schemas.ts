/** The fields of the resources and the chart's values, from the files that are published. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import type { Build } from '../support/build.ts';
import { type Listing, note } from './listing.ts';

const LEAST = ['minimum', 'minLength', 'minItems', 'minProperties'];
const MOST = ['maximum', 'maxLength', 'maxItems', 'maxProperties'];
/** Upgrading a server of the development stack is no break. */
const MOVING_DEFAULTS = /^values\.dev\.images\./;

const read = (...path: string[]) => parse(readFileSync(join(...path), 'utf8'));

export function noteSchema(listing: Listing, name: string, schema, root = schema): void {
  const inner = (suffix, part) => noteSchema(listing, name + suffix, part, root);
  const given = (keys) => keys.map((key) => schema[key]).filter((value) => value !== undefined);
  if (schema.$ref)
    inner(
      '',
      schema.$ref
        .split('/')
        .slice(1)
        .reduce((at, key) => at[key], root),
    );
  note(
    listing,
    name,
    ...given(['type']).flat(),
    ...given(['enum', 'const'])
      .flat()
      .map((choice) => `choice ${choice}`),
    ...given(['default']).map((value) => `default ${JSON.stringify(value)}`),
    ...(schema.required ?? []).map((field) => `requires ${field}`),
    ...given(LEAST).map((limit) => `at least ${limit}`),
    ...given(MOST).map((limit) => `at most ${limit}`),
  );
  for (const [key, part] of Object.entries(schema.properties ?? {})) inner(`.${key}`, part);
  if (schema.items) inner('[]', schema.items);
  if (typeof schema.additionalProperties === 'object') inner('.*', schema.additionalProperties);
  // What one alternative demands is not demanded, since another may be taken.
  for (const { type, enum: choices, properties, items, $ref } of given(['anyOf', 'oneOf']).flat())
    inner('', { type, enum: choices, properties, items, $ref });
}

export function definitionsIn(folder: string): object[] {
  return readdirSync(folder)
    .sort()
    .map((file) => read(folder, file));
}

export function listResources(definitions): Listing {
  const listing = {};
  for (const { metadata, spec } of definitions) {
    const { kind, plural, singular, shortNames = [], categories = [] } = spec.names;
    const names = [plural, singular, ...shortNames, ...categories];
    note(
      listing,
      metadata.name,
      spec.scope,
      `kind ${kind}`,
      ...names.map((name) => `name ${name}`),
    );
    for (const version of spec.versions.filter(({ served }) => served)) {
      const { name, subresources = {}, additionalPrinterColumns = [], schema } = version;
      note(
        listing,
        `${metadata.name}/${name}`,
        ...Object.keys(subresources).map((each) => `subresource ${each}`),
        ...additionalPrinterColumns.map((column) => `column ${column.name}`),
      );
      noteSchema(listing, `${name}/${kind}`, schema.openAPIV3Schema);
    }
  }
  return listing;
}

export function observeResources({ root }: Build): Listing {
  return listResources(definitionsIn(join(root, 'crds/yaml')));
}

export function observeChartValues({ root }: Build): Listing {
  const listing = {};
  const noteDefaults = (name, value) => {
    if (value?.constructor === Object)
      for (const [key, member] of Object.entries(value)) noteDefaults(`${name}.${key}`, member);
    else if (!MOVING_DEFAULTS.test(name)) note(listing, name, `default ${JSON.stringify(value)}`);
  };
  noteSchema(listing, 'values', read(root, 'helm/values.schema.json'));
  noteDefaults('values', read(root, 'helm/values.yaml'));
  // Helm fills a required value from the chart's defaults, so that demands nothing of the user.
  for (const [name, traits] of Object.entries<string[]>(listing))
    if (!name.includes('[]')) listing[name] = traits.filter((each) => !each.startsWith('requires'));
  return listing;
}
