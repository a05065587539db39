import { expect, test } from 'vitest';
import { measureLag } from '../../../runtime/health/lag.ts';

const [A, B] = [0, 1].map((partition) => ({ topic: 'events', partition }));
const at = (...partitions) => partitions.map((each) => ({ ...each, offset: 3 }));

test.each([
  ['all is known', [A, B], at(A, B), [10, 5], 9],
  ['the group gave this process nothing', [], [], [], 0],
  ['an end is not known', [A, B], at(A, B), [10, undefined], undefined],
  ['partitions are being taken over', [A, B], [], [10, 5], undefined],
  ['the last checkpoint before a rebalance runs', undefined, at(A), [10], 7],
  ['the group rebalances', undefined, [], [10, 5], undefined],
])("a process's lag when %s", (_, partitions, positions, ends, total) => {
  const source = {
    assignment: () => partitions && { partitions, of: 2 },
    endOffset: ({ partition }) => ends[partition],
  };
  expect(measureLag(source, positions).total).toBe(total);
});
