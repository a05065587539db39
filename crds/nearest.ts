import { distance } from 'fastest-levenshtein';

/** The candidate that a misspelt name most likely stands for, if any is close. */
export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  const written = fold(name);
  let best: string | undefined;
  let bestCost = Math.max(2, Math.floor(written.length / 3)) + 1;
  for (const candidate of candidates) {
    const cost = costOf(written, fold(candidate));
    if (cost < bestCost) [best, bestCost] = [candidate, cost];
  }
  return best;
}

/** The end of a message: `; did you mean "x"?`, or nothing if no candidate is close. */
export function didYouMean(name: string, candidates: Iterable<string>): string {
  const guess = nearest(name, candidates);
  return guess === undefined ? '' : `; did you mean "${guess}"?`;
}

function fold(name: string): string {
  return name.toLowerCase().replaceAll(/[-_]/g, '');
}

function costOf(written: string, candidate: string): number {
  const edits = distance(written, candidate);
  // Names that share nothing are far apart, however short they are.
  if (edits >= Math.max(written.length, candidate.length)) return Infinity;
  const abbreviated = written.length >= 4 && candidate.startsWith(written);
  return abbreviated ? Math.min(edits, 2) : edits;
}
