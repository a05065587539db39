import { readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { mergeRuns } from '../../../iceberg/index/merge.ts';
import { Records } from '../../../iceberg/index/records.ts';
import { Run, RunDamaged } from '../../../iceberg/index/run.ts';
import { PositionSet } from '../../../iceberg/parquet/position-set.ts';
import { randomFrom } from '../../support/random.ts';
import { scratchFolder } from '../../support/workspace.ts';

const WIDTH = 5;
let runs = 0;

/** Keys that differ by a multiple of 3 share their first word. */
function sorted(keys: number[], firstValue = 0) {
  const records = new Records(WIDTH);
  keys.forEach((key, index) => {
    const first = Math.imul(Math.floor(key / 3), 0x9e3779b1);
    records.copy(Uint32Array.of(first, 0, 0, key, firstValue + index), 0);
  });
  return records.takeSorted();
}

function runOf(folder, keys: number[], firstValue = 0) {
  const run = new Run(join(folder, String(runs++)), WIDTH);
  run.append(sorted(keys, firstValue));
  return run;
}

function valuesOf(run: Run, keys: number[]) {
  const found = [];
  run.search(sorted(keys), (_key, _at, words, at) => found.push(words[at + 4]));
  return found.sort((a, b) => a - b);
}

describe('runs that are merged', () => {
  test('give every record of each key, however the keys repeat', async () => {
    const folder = scratchFolder();
    const sizes = fc.array(fc.oneof(fc.nat(130), fc.nat(5000)), { minLength: 1, maxLength: 5 });
    const limit = fc.constantFrom(1, 7, 1000, 1e6);
    const property = fc.asyncProperty(
      sizes,
      limit,
      fc.nat(),
      fc.nat(300),
      async (counts, most, seed, wanted) => {
        const random = randomFrom(seed);
        const draw = (length) => Array.from({ length }, () => random.below(most));
        const all = [];
        const parts = counts
          .map(draw)
          .map((keys) => runOf(folder, keys, all.push(...keys) - keys.length));
        const merged = new Run(join(folder, String(runs++)), WIDTH);
        await mergeRuns(parts, merged, (words, at) => words[at + 4] % 5 > 0);
        const keys = new Set([...draw(wanted), ...all.slice(0, wanted)]);
        expect(valuesOf(merged, [...keys])).toEqual(
          all.flatMap((key, value) => (keys.has(key) && value % 5 > 0 ? value : [])),
        );
      },
    );
    await fc.assert(property, { numRuns: 150 });
  });

  test('stay in order over many rounds, with one key far larger than a round', async () => {
    const folder = scratchFolder();
    const keys = Array.from({ length: 200_000 }, (_, index) => (index % 2 === 0 ? 5 : index));
    const merged = new Run(join(folder, 'merged'), WIDTH);
    await mergeRuns(
      [0, 1, 2].map((part) => runOf(folder, keys, part * keys.length)),
      merged,
    );
    expect(merged.count).toBe(600_000);
    expect(valuesOf(merged, [5])).toHaveLength(3 * 100_001);
    expect(valuesOf(merged, [199_999, 7])).toEqual([
      7, 199_999, 200_007, 399_999, 400_007, 599_999,
    ]);
  });
});

test.each([
  ['is gone', (path) => rmSync(path)],
  ['is cut short', (path) => truncateSync(path, 2000)],
  [
    'has a bit flipped',
    (path) =>
      writeFileSync(
        path,
        readFileSync(path).map((byte, at) => byte ^ Number(at === 3000)),
      ),
  ],
])('a run whose file %s says so', (_, damage) => {
  const keys = Array.from({ length: 1000 }, (__, index) => index);
  const run = runOf(scratchFolder(), keys);
  expect(valuesOf(run, keys)).toEqual(keys);
  damage(run.path);
  expect(() => valuesOf(run, keys)).toThrow(RunDamaged);
});

test('sets of positions agree with sets of numbers', () => {
  // Up to 7 are listed, and more take a bitmap.
  const numbers = fc.array(fc.oneof(fc.nat(20), fc.nat(2000)), { maxLength: 16 });
  const listOf = (set) => {
    const all = [];
    set.forEach((position) => all.push(position));
    expect(set.size).toBe(all.length);
    return all;
  };
  const setOf = (positions) => {
    const set = new PositionSet(1900);
    for (const position of positions) set.add(position);
    return set;
  };
  const within = (all) => [...new Set(all)].filter((each) => each < 1900).sort((a, b) => a - b);
  fc.assert(
    fc.property(numbers, numbers, (a, b) => {
      expect(listOf(setOf(a).union(setOf(b)))).toEqual(within([...a, ...b]));
      expect(listOf(setOf(a).without(setOf(b)))).toEqual(
        within(a.filter((each) => !b.includes(each))),
      );
      expect(setOf(a).contains(setOf(b))).toBe(within(b).every((each) => a.includes(each)));
    }),
  );
});
