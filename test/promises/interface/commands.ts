/** The commands and their flags, as `--help` gives them. */
import { type Build, outputOf } from '../support/build.ts';
import { type Listing, note } from './listing.ts';

/** The entries under a heading, each on one line. */
function entriesOf(help: string, heading: string): string[] {
  const [, block = ''] = new RegExp(`^${heading}:\\n((?: .*\\n)+)`, 'm').exec(help) ?? [];
  return block
    .replaceAll(/\n {3,}/g, ' ')
    .split('\n')
    .filter(Boolean)
    .map((line) => line.trim());
}

function noteFlag(listing: Listing, command: string, entry: string): void {
  const [, short, long, argument] = /^(?:(-\w), )?(--[\w-]+)(?: (<\S+>|\[\S+\]))?/.exec(entry);
  const [, choices = ''] = /choices: ((?:"[^"]*"(?:, )?)+)/.exec(entry) ?? [];
  const traits = [
    short && `also ${short}`,
    argument ? 'with a value' : 'alone',
    argument?.startsWith('[') && 'alone',
    argument?.includes('...') && 'with several values',
    ...[...choices.matchAll(/"(.*?)"/g)].map(([, choice]) => `choice ${choice}`),
    ...[...entry.matchAll(/\b(default|preset): ([^,)]+)/g)].map(
      ([, kind, value]) => `${kind} ${value}`,
    ),
  ];
  note(listing, `${command} ${long}`, ...traits.filter(Boolean));
}

export async function observeCommands(build: Build): Promise<Listing> {
  const listing = {};
  for (const waiting: string[][] = [[]]; waiting.length > 0;) {
    const words = waiting.shift();
    const help = await outputOf(build, [...words, '--help']);
    const command = ['frazil', ...words].join(' ');
    note(listing, command);
    for (const entry of entriesOf(help, 'Options')) noteFlag(listing, command, entry);
    const names = entriesOf(help, 'Commands').map((entry) => entry.split(' ')[0]);
    waiting.push(...names.filter((name) => name !== 'help').map((name) => [...words, name]));
  }
  return listing;
}
