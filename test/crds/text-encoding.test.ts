import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeText, toUtf8 } from '../../crds/text-encoding.ts';
import { cut, ENCODINGS } from './encodings.ts';

const streamed = (bytes, sizes) => buffer(toUtf8(Readable.from(cut(bytes, sizes))));

test.each(Object.keys(ENCODINGS))('%s gives the text back, whole or cut anywhere', (name) => {
  const texts = fc.string({ unit: 'binary' }).map((text) => `a${text.replaceAll(/[\0\r\n]/g, '')}`);
  const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1 });
  return fc.assert(
    fc.asyncProperty(texts, sizes, async (text, sizes) => {
      const bytes = ENCODINGS[name](text);
      expect(decodeText(bytes)).toBe(text);
      expect((await streamed(bytes, sizes)).toString()).toBe(text);
    }),
  );
});

test('an empty file, or a BOM alone, is empty text', () => {
  for (const encode of Object.values(ENCODINGS)) expect(decodeText(encode(''))).toBe('');
});

test('every line ending becomes a line feed, and joined files lose their BOMs', () => {
  expect(decodeText(Buffer.from('a\r\nb\rc\n\uFEFFd'))).toBe('a\nb\nc\nd');
});

test.each([
  ['Latin-1', Buffer.from('a\r\ncafé\r\n', 'latin1')],
  ['a lone surrogate', Buffer.from('a\nb\ud800c', 'utf16le')],
  ['half a surrogate pair at the end', Buffer.from('a\nb\ud800', 'utf16le')],
  ['a cut code unit', Buffer.from('a\nbc', 'utf16le').subarray(0, -1)],
  ['a code point past Unicode', Buffer.concat([ENCODINGS['UTF-32LE']('a\n'), Buffer.alloc(4, 9)])],
])('%s is never passed off as text', async (_, bytes) => {
  expect(() => decodeText(bytes)).toThrow(expect.objectContaining({ line: 2 }));
  expect(isUtf8(await streamed(bytes, [3]))).toBe(false);
});
