import fc from 'fast-check';
import { expect, test } from 'vitest';
import { machinePicker } from '../../../runtime/formats/bulk/picker.ts';
import { MemberPicker } from '../../../runtime/formats/json/outline.ts';
import { JsonScanner } from '../../../runtime/formats/json/scanner.ts';
import { edits, mutate } from '../../support/damage.ts';

const NAMES = ['', 'a', 'é', 'source', 'a_name_that_is_longer_than_a_stride'];
const name = fc.constantFrom(
  ...NAMES,
  'A',
  'sourced',
  '\\u0061',
  'a_name_that_is_longer_than_a_stridE',
);
const space = fc.constantFrom('', '', '', ' ', '\r\n\t');
const { object } = fc.letrec((tie) => ({
  object: fc
    .array(fc.tuple(name, space, tie('value')), { maxLength: 4 })
    .map(
      (all) => `{${all.map(([key, gap, value]) => `${gap}"${key}"${gap}:${gap}${value}${gap}`)}}`,
    ),
  value: fc.oneof(
    { maxDepth: 3 },
    fc.json({ maxDepth: 2, stringUnit: 'grapheme' }),
    fc.stringMatching(/^-?[0-9]{1,20}(\.[0-9]{0,3})?([eE][+-]?[0-9]{0,2})?$/),
    tie('object'),
  ),
}));

const newPicker = () => new MemberPicker(NAMES, new Map([['source', new MemberPicker(NAMES)]]));
const foundBy = ({ count, all }) => [
  count,
  all.map(({ value, inner }) => [value?.toString(), inner && foundBy(inner)]),
];

/** An unchecked pick is the scanner's, and reads on while some member is missing. */
function scanned(span) {
  const picker = new MemberPicker(
    [...NAMES, 'absent'],
    new Map([['source', new MemberPicker(NAMES)]]),
  );
  try {
    const scanner = new JsonScanner();
    scanner.reset(span.bytes, span.start, span.end);
    scanner.skipValue();
    scanner.expectEnd();
    picker.pick(span, false);
    return foundBy({ count: picker.count, all: picker.all.slice(0, -1) });
  } catch (error) {
    if (!error.reason) throw error;
    return 'bad';
  }
}

test('the module finds the members that the scanner finds, and refuses what that refuses', () => {
  const picker = newPicker();
  const pick = machinePicker(picker);
  const seen = { picked: 0, left: 0, bad: 0 };
  fc.assert(
    fc.property(object, fc.oneof(fc.constant([]), edits), (text, changes) => {
      const bytes = Buffer.concat([Buffer.from('x'), mutate(text, changes), Buffer.from('0"}]}')]);
      const span = { bytes, start: 1, end: bytes.length - 5 };
      const [isPicked, exact] = [pick(span), scanned(span)];
      if (isPicked) expect(foundBy(picker)).toEqual(exact);
      seen[isPicked ? 'picked' : exact === 'bad' ? 'bad' : 'left']++;
    }),
    { numRuns: 5000 },
  );
  expect(Math.min(seen.picked, seen.bad)).toBeGreaterThan(1000);
  expect(seen.left).toBeLessThan(10);
});

test.each([
  ['large', `{"a":"${'x'.repeat(70_000)}"}`],
  ['deep', `{"a":${'['.repeat(90)}${']'.repeat(90)}}`],
  ['marked', `\uFEFF{"a":"${'x'.repeat(100)}"}`],
])('an object that is %s is left to the scanner', (_, text) => {
  const bytes = Buffer.from(text);
  const span = { bytes, start: 0, end: bytes.length };
  expect(machinePicker(newPicker())(span)).toBe(false);
  expect(newPicker().pick(span).a.value.toString()).toBe(text.slice(text.indexOf(':') + 1, -1));
});
