import { availableParallelism, cpus } from 'node:os';
import { formatTable } from '../../cli/output.ts';

export interface Target {
  what: string;
  figure: number;
  least?: number;
  most?: number;
}

const rounded = (cell: unknown) => (typeof cell === 'number' ? Number(cell.toPrecision(3)) : cell);

export function printTable(head: string[], rows: unknown[][]): void {
  console.log(
    formatTable(
      head,
      rows.map((row) => row.map(rounded)),
    ),
  );
}

/** A miss makes the exit code 1. */
export function printTargets(targets: Target[]): void {
  const isMet = ({ figure, least = 0, most = Infinity }: Target) =>
    figure >= least && figure <= most;
  console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}\n`);
  printTable(
    ['Measure', 'Result', 'Target', ''],
    targets.map((target) => [
      target.what,
      target.figure,
      target.least ? `at least ${rounded(target.least)}` : `at most ${rounded(target.most)}`,
      isMet(target) ? 'met' : 'MISSED',
    ]),
  );
  if (!targets.every(isMet)) process.exitCode = 1;
}
