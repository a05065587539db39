import type { Random } from './random.ts';

const TRIES = 200;

/** Each pair of values that the case has, as text. */
export function pairsIn(choice: object): string[] {
  const values = Object.entries(choice).map(([name, value]) => `${name}=${value}`);
  return values.flatMap((first, at) => values.slice(at + 1).map((second) => `${first} ${second}`));
}

/** Few cases, which between them have every pair of values that any allowed case has. */
export function pairwise(factors: object, isAllowed: (choice) => boolean, random: Random) {
  const all = Object.entries(factors)
    .reduce(
      (choices, [name, values]) =>
        choices.flatMap((choice) => values.map((value) => ({ ...choice, [name]: value }))),
      [{}],
    )
    .filter(isAllowed)
    .map((choice) => ({ choice, pairs: pairsIn(choice) }));
  const missing = new Set(all.flatMap(({ pairs }) => pairs));
  const gainOf = ({ pairs }) => pairs.filter((pair) => missing.has(pair)).length;
  const chosen = [];
  while (missing.size > 0) {
    const useful = all.filter((each) => gainOf(each) > 0);
    const tried = Array.from({ length: TRIES }, () => random.pick(useful));
    const [best] = tried.sort((a, b) => gainOf(b) - gainOf(a));
    for (const pair of best.pairs) missing.delete(pair);
    chosen.push(best.choice);
  }
  return chosen;
}
