export function median(figures: number[]): number {
  const sorted = figures.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Of ratios that were each taken within a round. NaN stands for a round with a failed trial. */
export function spreadOf(ratios: number[]) {
  const known = ratios.filter((ratio) => !Number.isNaN(ratio)).sort((a, b) => a - b);
  const [least = NaN, most = NaN] = [known[0], known.at(-1)];
  return { ratio: median(known), least, most, rounds: known.length };
}
