import { expect, test } from 'vitest';
import { allowanceFor } from '../../../../runtime/transform/engine/allowance.ts';

test.each([
  [64, undefined, 2, 192],
  [1, 0.5, 1, 192],
  [64, 1, 2, 192],
  [3, 2, 2, 384],
  [64, 8, 4, 1536],
])('%i cores and a limit of %s GiB give %i threads and %i MiB', (cores, gib, threads, mib) => {
  expect(allowanceFor(cores, gib && gib * 2 ** 30)).toEqual({ threads, mib });
});
