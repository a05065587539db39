/** As `Map.groupBy`, which Node 20 lacks, less the keys. */
export function groupBy<T>(items: T[], keyOf: (item: T, index: number) => unknown): [T, ...T[]][] {
  const groups = new Map<unknown, [T, ...T[]]>();
  for (const [index, item] of items.entries()) {
    const key = keyOf(item, index);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return [...groups.values()];
}
