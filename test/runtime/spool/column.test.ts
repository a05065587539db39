import fc from 'fast-check';
import { expect, test } from 'vitest';
import { columnOf, layOut } from '../../../runtime/spool/layout.ts';
import { parseType } from '../../../iceberg/spec/type-syntax.ts';

/** The levels of a run-length section that is led by its size, and what follows it. */
function expand(bytes: Buffer) {
  const end = 4 + bytes.readInt32LE();
  const levels = [];
  for (let at = 4; at < end;) {
    let header = 0;
    for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7)
      header |= ((byte = bytes[at++]) & 0x7f) << shift;
    levels.push(...Array(header >> 1).fill(bytes[at++]));
  }
  return { levels, rest: bytes.subarray(end) };
}

test('a page has the levels of the rows that were kept, and of no others', () => {
  const runs = fc.tuple(fc.nat(1), fc.nat(2), fc.constantFrom(1, 1, 2, 70));
  const rows = fc.array(fc.tuple(fc.array(runs, { maxLength: 3 }), fc.boolean()));
  fc.assert(
    fc.property(fc.array(rows, { maxLength: 3 }), (pages) => {
      const column = columnOf(layOut('v', parseType('list<int>')));
      for (const page of pages) {
        const kept = [];
        for (const [row, isKept] of page) {
          const entries = row.flatMap(([repetition, definition, count]) =>
            Array(count).fill([repetition, definition]),
          );
          for (const [repetition, definition] of entries) column.addNull(repetition, definition);
          if (isKept) kept.push(...entries);
          column[isKept ? 'keep' : 'revert']();
        }
        const repetitions = expand(Buffer.concat(column.page()));
        const { levels } = expand(repetitions.rest);
        expect(repetitions.levels).toEqual(kept.map(([repetition]) => repetition));
        expect(levels).toEqual(kept.map(([, definition]) => definition));
        column.clear();
      }
    }),
    { numRuns: 2000 },
  );
});
