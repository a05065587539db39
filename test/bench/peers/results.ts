/** Prints the figures of the rounds, and holds their ratios to the targets. */
import { medians } from '../measure.ts';
import { spreadOf } from '../ratios.ts';
import { printTable, printTargets } from '../report.ts';
import type { Round } from './rounds.ts';

export const [OURS, CEILING, START] = ['Frazil', 'Ceiling', 'Start'];
/** Frazil, given Debezium's messages as plain JSON. */
export const APPENDING = 'Appending';

/** By workload, or `START`. */
export type Results = Map<string, Round[]>;

export function mediansOf(results: Results) {
  return [...results].flatMap(([workload, rounds]) =>
    Object.keys(rounds[0]).flatMap((contender) => {
      const trials = rounds.flatMap((round) => round[contender] ?? []);
      return trials.length > 0 ? { workload, contender, ...medians(trials) } : [];
    }),
  );
}

function comparisonsOf(workload: string, rounds: Round[]) {
  const names = Object.keys(rounds[0]);
  const peers = names.filter((name) => ![OURS, CEILING, APPENDING].includes(name));
  const against = (rivals: string[], what: string, figure: string, target: object) => {
    if (!names.includes(OURS) || rivals.length === 0) return [];
    const best = 'least' in target ? Math.max : Math.min;
    const ratios = rounds.map((round) => {
      const [ours, ...theirs] = [OURS, ...rivals].map((name) => round[name]?.[figure] ?? NaN);
      return ours / best(...theirs);
    });
    return [{ what: `${workload}: ${what}`, spread: spreadOf(ratios), target }];
  };
  if (workload === START)
    return against(peers, 'against the quicker peer', 'startSeconds', { most: 1 / 6 });
  const [ceiling, appending] = [CEILING, APPENDING].map((one) =>
    names.filter((name) => name === one),
  );
  return [
    ...against(peers, 'rate against the better peer', 'rowsPerCpuSecond', { least: 3 }),
    ...against(peers, 'memory against the leaner peer', 'peakMiB', { most: 1 / 3 }),
    ...against(ceiling, 'share of the ceiling', 'rowsPerCpuSecond', { least: 0.75 }),
    ...against(appending, 'rate against appending its bytes', 'rowsPerCpuSecond', {
      least: 1 / 1.5,
    }),
  ];
}

export function printResults(results: Results): void {
  const all = mediansOf(results);
  const print = (rows: object[], columns: Record<string, string>) =>
    printTable(
      Object.values(columns),
      rows.map((row) => Object.keys(columns).map((key) => row[key] ?? '')),
    );
  print(
    all.filter(({ workload }) => workload !== START),
    {
      ...{ workload: 'Workload', contender: '', rowsPerSecond: 'Rows per second' },
      ...{ rowsPerCpuSecond: 'Rows per CPU-second', peakMiB: 'Peak MiB' },
      bytesPerRow: 'Bytes per row',
    },
  );
  print(
    all.filter(({ workload }) => workload === START),
    { contender: '', startSeconds: 'Seconds to a commit', recoverySeconds: 'After a kill' },
  );
  const comparisons = [...results].flatMap((result) => comparisonsOf(...result));
  print(
    comparisons.map(({ what, spread }) => ({ what, ...spread })),
    { what: 'Within a round', ratio: 'Median', least: 'Least', most: 'Most', rounds: 'Rounds' },
  );
  const failed = [...results.values()]
    .flat()
    .flatMap(Object.values)
    .filter((each) => !each);
  printTargets([
    ...comparisons.map(({ what, spread, target }) => ({ what, figure: spread.ratio, ...target })),
    { what: 'Trials that failed', figure: failed.length, most: 0 },
  ]);
}
