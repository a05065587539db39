import { writeFileSync } from 'node:fs';
import { stringify } from 'yaml';
import { CUSTOM_KINDS, definitionOf, pluralOf } from './definitions.ts';

for (const kind of CUSTOM_KINDS) {
  const yaml = stringify(definitionOf(kind), { aliasDuplicateObjects: false, version: '1.1' });
  writeFileSync(`crds/yaml/${pluralOf(kind)}.yaml`, yaml);
}
