/** Runs the release and today's code in turns, and compares what each case costs them. */
import { changes } from '../../examples/generator/changes.ts';
import { messages } from '../../examples/generator/messages.ts';
import { releaseCli } from '../promises/release.ts';
import { builtCli } from '../support/built-cli.ts';
import { backfill, BY_DAY, ROWS, withList } from './cases.ts';
import { DYNAMIC, mirror } from './changes.ts';
import { prepareCompaction } from './compaction.ts';
import { LANDED, prepareLanding } from './landing.ts';
import type { Cost } from './measure.ts';
import { median, spreadOf } from './ratios.ts';
import { printTable, printTargets } from './report.ts';
import { setStage, type Stage } from './stage.ts';

type Case = [name: string, run: (cli: string) => Promise<Cost>];
type Round = Record<'release' | 'today', Cost>;

/** Even, so that each build goes first equally often. */
const ROUNDS = Number(process.env.FRAZIL_BENCH_RUNS ?? 4);
/** A case fails if it costs this many times the release's in every round. */
const TOLERANCE = 1.1;
const MEASURES = { cpuSeconds: 'CPU seconds', peakMiB: 'Peak MiB' };

/** The slow cases are smaller than in the plain benchmark, since each runs many times. */
async function ingestionCases(stage: Stage): Promise<Case[]> {
  const part = (divisor) => Math.ceil(ROWS / divisor);
  const [days, tables] = [part(2000), Math.min(DYNAMIC.tables, part(10_000))];
  const short = await stage.fill('short', messages(part(4)));
  const scattered = await stage.fill('scattered', backfill({ rows: 10 * days, days }));
  const changed = await stage.fill('changes', changes(part(40), tables));
  const landing =
    (topic, options = {}) =>
    (cli) =>
      stage.land(topic, { ...options, cli });
  const workloads: Case[] = [];
  for (const workload of LANDED) {
    const land = await prepareLanding(stage, workload);
    workloads.push([workload.name, (cli) => land({ cli })]);
  }
  return [
    ...workloads,
    ['A list of 10 words', landing(short, withList(10))],
    ['A list of 10,000 words', landing(short, withList(10_000))],
    [`${days} day partitions`, landing(scattered, BY_DAY)],
    [`CDC into ${tables} tables`, (cli) => mirror(stage, changed, { tables, cli })],
  ];
}

/** A round runs a case's two builds back to back, so that a slow spell falls on both. */
async function runRounds([name, run]: Case, clis: Record<keyof Round, string>): Promise<Round[]> {
  const rounds: Round[] = [];
  while (rounds.length < ROUNDS) {
    const round = {} as Round;
    const order = rounds.length % 2 === 0 ? ['release', 'today'] : ['today', 'release'];
    for (const build of order) round[build] = await run(clis[build]);
    console.error(name, JSON.stringify(round));
    rounds.push(round);
  }
  return rounds;
}

const clis = { release: await releaseCli(), today: builtCli() };
const results = new Map<string, Round[]>();

const stage = await setStage();
try {
  console.error('Filling topics');
  for (const each of await ingestionCases(stage)) results.set(each[0], await runRounds(each, clis));
} finally {
  await stage.stop();
}
const compaction = await prepareCompaction(ROWS);
results.set(
  'Compaction',
  await runRounds(['Compaction', compaction.run], clis).finally(compaction.remove),
);

const targets = Object.entries(MEASURES).flatMap(([measure, title]) => {
  const rows = [...results].map(([name, rounds]) => {
    const ratios = rounds.map(({ release, today }) => today[measure] / release[measure]);
    const costs = ['release', 'today'].map((build) =>
      median(rounds.map((round) => round[build][measure])),
    );
    return { name, costs, ...spreadOf(ratios) };
  });
  printTable(
    [title, 'Release', 'Today', 'Ratio', 'Least', 'Most'],
    rows.map(({ name, costs, ratio, least, most }) => [name, ...costs, ratio, least, most]),
  );
  const worst = rows.toSorted((a, b) => b.least - a.least)[0];
  return {
    what: `${title}, highest least ratio (${worst.name})`,
    figure: worst.least,
    most: TOLERANCE,
  };
});
printTargets(targets);
