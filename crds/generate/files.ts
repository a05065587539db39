import { readFileSync } from 'node:fs';
import { stringify } from 'yaml';
import { definitionOf } from './definitions.ts';
import { editorSchema } from './editor-schema.ts';
import { CUSTOM_KINDS, pluralOf } from './kinds.ts';
import { withReference } from './reference.ts';

const NOTICE = '# Generated from the schemas in crds/ by `npm run generate`.\n';

/** What each generated file should hold, by its path from the project's root. */
export function generatedFiles(): Map<string, string> {
  const files = new Map<string, string>();
  for (const kind of CUSTOM_KINDS) {
    // Kubernetes reads YAML 1.1, in which more words need quotes.
    const options = { version: '1.1', aliasDuplicateObjects: false, lineWidth: 0 } as const;
    const definition = NOTICE + stringify(definitionOf(kind), options);
    files.set(`crds/yaml/${pluralOf(kind)}.yaml`, definition);
    // A chart can read no file outside its own folder.
    files.set(`helm/definitions/${pluralOf(kind)}.yaml`, definition);
    const page = `docs/reference/${kind.toLowerCase()}.md`;
    files.set(page, withReference(kind, readFileSync(page, 'utf8')));
  }
  files.set('schemas/frazil.schema.json', `${JSON.stringify(editorSchema(), undefined, 2)}\n`);
  return files;
}
