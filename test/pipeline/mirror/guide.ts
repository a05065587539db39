/** Reads the code blocks of docs/guides/mirror.md. */
import { readFileSync } from 'node:fs';
import type { DatabaseKind } from '../../lab/database.ts';
import type { Encoding, Settings } from '../../lab/debezium.ts';

const PAGE = readFileSync(new URL('../../../docs/guides/mirror.md', import.meta.url), 'utf8');
export const HEADINGS = { postgres: 'PostgreSQL', mysql: 'MySQL' };
/** Where things are, which the lab decides. It also has another Avro converter. */
const PLACES =
  /^database\.|^schema\.history|^(topic\.prefix|slot\.name|signal\..*)$|converter$|url$/;

export function blocks(heading: string, language: string): string[] {
  const section = PAGE.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`));
  const found = [...(section ?? '').matchAll(/^```(\w+)\n(.*?)^```/gms)];
  const texts = found.filter((match) => match[1] === language).map((match) => match[2]);
  if (texts.length === 0) throw new Error(`The guide has no ${language} under "${heading}"`);
  return texts;
}

export function guideSettings(kind: DatabaseKind, encoding: Encoding): Settings {
  const unwrapping = blocks('Unwrapped rows', 'json').slice(0, kind === 'mysql' ? 2 : 1);
  const texts = [
    ...blocks(HEADINGS[kind], 'json'),
    ...(encoding === 'avro' ? blocks('Avro', 'json') : []),
    ...(encoding.endsWith('schemaless') ? blocks('JSON with no schemas', 'json') : []),
    ...(encoding.startsWith('unwrapped') ? unwrapping : []),
  ];
  const settings = texts.flatMap((text) => Object.entries<string>(JSON.parse(text)));
  return Object.fromEntries(settings.filter(([name]) => !PLACES.test(name)));
}

export function guidePublication(): string {
  return /CREATE PUBLICATION.*/.exec(blocks(HEADINGS.postgres, 'sql')[0])[0];
}
