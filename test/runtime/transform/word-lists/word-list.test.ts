import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WordList } from '../../../../runtime/transform/word-lists/word-list.ts';
import { ENCODINGS } from '../../../crds/encodings.ts';
import { pipeline, sink, table } from '../../../support/specs.ts';
import { ingest } from '../../../support/workspace.ts';

test.each([
  ['gun', 'This is a GUN.', true, true],
  ['gun', 'begun', false, true],
  ['gun', 'guné', false, true],
  ['gun', "the gun's", true, true],
  ['darn it', 'Darn \n\u00a0it!', true, true],
  ['darn it', 'darn items', false, true],
  ['straße', 'STRASSE', true, true],
  ['ΟΔΟΣ', 'οδος', true, true],
  ['café', 'CAFE\u0301', true, true],
  ['cafe', 'cafe\u0301', false, false],
  ['sik', 'sık', false, false],
  ['c++', 'in C++17', true, true],
  ['a.*z', 'abcz', false, false],
  ["'; DROP --", "x '; drop -- y", true, true],
  ['💣', 'a💣b', true, true],
  ['  ', 'any text', false, false],
])('%j in %j: as a word %s, as a substring %s', (entry, text, asWord, asSubstring) => {
  const found = ['word', 'substring'].map((match) => new WordList([entry], match).isFoundIn(text));
  expect(found).toEqual([asWord, asSubstring]);
});

test('any list finds what a search for each of its entries would', () => {
  const words = (maxLength) =>
    fc
      .array(fc.stringMatching(/^[abA]{1,3}$/), { minLength: 1, maxLength })
      .map((all) => all.join(' '));
  fc.assert(
    fc.property(fc.array(words(2), { maxLength: 12 }), words(5), (entries, text) => {
      const has = (pad) =>
        entries.some((entry) =>
          `${pad}${text}${pad}`.toLowerCase().includes(`${pad}${entry}${pad}`.toLowerCase()),
        );
      expect(new WordList(entries, 'substring').isFoundIn(text)).toBe(has(''));
      expect(new WordList(entries, 'word').isFoundIn(text)).toBe(has(' '));
    }),
    { numRuns: 1000 },
  );
});

test('a search of the bytes finds what one of the text does', () => {
  const unit = fc.constantFrom('a', 'A', 'b', ' ', '\t', '+', '_', 'é', '\u0301', '💣');
  const found = new Set();
  fc.assert(
    fc.property(
      fc.array(fc.string({ unit, maxLength: 3 }), { maxLength: 4 }),
      fc.oneof(fc.string({ unit }), fc.stringMatching(/^[aAb \t+]{0,9}$/)),
      fc.constantFrom('word', 'substring'),
      (entries, text, match) => {
        const [list, bytes] = [new WordList(entries, match), Buffer.from(`a${text}a`)];
        found.add(list.isFoundIn(text));
        // The second search takes the steps that the first has learnt.
        const searches = [1, 2].map(() => list.isFoundInBytes(bytes, 1, bytes.length - 1));
        expect(searches).toEqual([list.isFoundIn(text), list.isFoundIn(text)]);
      },
    ),
    { numRuns: 10_000 },
  );
  expect(found.size).toBe(2);
});

test('a search goes on past the states whose steps are remembered', () => {
  const entries = Array.from({ length: 5000 }, (_, at) => `w${at} and more`);
  const list = new WordList(entries, 'word');
  const isFound = (text) => list.isFoundInBytes(Buffer.from(text), 0, text.length);
  expect(entries.filter((entry) => isFound(`so ${entry}!`))).toEqual(entries);
  expect(entries.filter((entry) => isFound(`so ${entry}s`))).toEqual([]);
});

const withList = (list, filter = "NOT matches_list(body, 'bad')") => [
  table('t', { body: 'string' }),
  pipeline({ wordLists: [{ name: 'bad', ...list }], transform: { filter }, sinks: [sink('t')] }),
];

test.each(['UTF-8', 'UTF-8 with a BOM', 'UTF-16LE with a BOM'])(
  'a list saved as %s is the same list, and null matches nothing',
  async (encoding) => {
    const bytes = ENCODINGS[encoding]('gün\r\n\r\n  darn it  \r\n');
    const configMap = {
      apiVersion: 'v1',
      kind: 'ConfigMap',
      metadata: { name: 'words' },
      binaryData: { list: bytes.toString('base64') },
    };
    const specs = [configMap, ...withList({ configMapKeyRef: { name: 'words', key: 'list' } })];
    const { column } = await ingest(
      specs,
      ['GÜN', 'darn it', 'fine', null].map((body) => ({ body })),
    );
    expect(await column('SELECT body FROM db.t ORDER BY 1')).toEqual(['fine', null]);
  },
);

test.each([
  [withList({ words: [] }, "matches_list(body, 'bda')"), 'has no list "bda"'],
  [withList({ words: [] }, 'matches_list(body, body)'), "a list's name in single quotes"],
  [withList({ configMapKeyRef: { name: 'absent', key: 'k' } }), 'the ConfigMap "absent" is needed'],
])('a list that cannot be had is refused: %#', async (specs, message) => {
  await expect(ingest(specs, [])).rejects.toThrow(message);
});
