import { expect, test } from 'vitest';
import { readHeaders } from '../../../../runtime/model/headers.ts';

const A = 0x61;

test('repeated names and null values are kept, in order', () => {
  const bytes = Buffer.of(0xff, 4, 2, A, 2, 7, 2, A, 1, 0xff);
  expect(readHeaders(bytes, 1, 8)).toEqual([
    ['a', Buffer.of(7)],
    ['a', null],
  ]);
});

test('a null slice has no headers', () => {
  expect(readHeaders(Buffer.alloc(0), 0, -1)).toEqual([]);
});

test.for([
  ['a count that is too high', [0xfe, 0xff, 0xff, 0xff, 0x0f, 2, A, 0]],
  ['a value that runs past the end', [2, 2, A, 4, 7]],
  ['a null name', [2, 1, 0]],
] as const)('%s is refused', ([, content]) => {
  const bytes = Buffer.of(...content, 0, 0, 0);
  expect(() => readHeaders(bytes, 0, content.length)).toThrow('headers are malformed');
});
