/** `npm run bench:peers [PATTERN]`: Frazil, Flink and Kafka Connect in turn. The pattern picks trials by name. */
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/built-cli.ts';
import { inTurns } from '../measure.ts';
import { printTable, printTargets } from '../report.ts';
import { setStage, type Stage } from '../stage.ts';
import { ceilingOf } from './ceiling.ts';
import { chart } from './chart.ts';
import { connect } from './connect.ts';
import { flink } from './flink.ts';
import { frazil } from './frazil.ts';
import { type Job, newJob } from './job.ts';
import { startAndRecovery, throughput } from './trial.ts';
import { type Feed, recordsOf, type Workload, WORKLOADS } from './workloads.ts';

const INTERVAL_MS = 3000;
/** A longer one would hide the time that a start takes. */
const START_INTERVAL_MS = 1000;
const CONTENDERS = [frazil, flink, connect];
const [pattern] = process.argv.slice(2);
const isChosen = (trial: string) => new RegExp(pattern ?? '', 'i').test(trial);

async function measureAll(stage: Stage) {
  const filled = new Set<Feed>();
  async function fill(feed: Feed) {
    if (filled.has(feed)) return;
    filled.add(feed);
    await stage.fill(feed.name, recordsOf(feed));
    // Or the first contender would share the machine with the writing of the topic to disk.
    execFileSync('sync');
  }
  async function run(workload: Workload, intervalMs: number, trial: (job: Job) => Promise<object>) {
    await fill(workload.feed);
    const job = await newJob(stage, workload, workload.feed.name, intervalMs);
    const result = await trial(job).finally(job.folder.remove);
    for (const table of job.tables) await stage.drop(table.name);
    return result;
  }

  const rates = [];
  let ceiling = NaN;
  for (const workload of WORKLOADS) {
    const chosen = CONTENDERS.filter(
      ({ name, canUpsert }) =>
        (canUpsert || !workload.isUpsert) && isChosen(`${workload.name}: ${name}`),
    );
    const rivals = chosen.map((contender) => [
      `${workload.name}: ${contender.name}`,
      () => run(workload, INTERVAL_MS, (job) => throughput(contender, job)),
    ]);
    const hasCeiling = workload === WORKLOADS[0] && isChosen('Ceiling');
    if (hasCeiling) rivals.unshift(['Ceiling', () => ceilingOf(workload.feed, stage.folder)]);
    if (chosen.length > 0) await fill(workload.feed);
    const figures = await inTurns(rivals);
    if (hasCeiling) ceiling = figures.shift().rowsPerCpuSecond;
    rates.push(
      ...chosen.map(({ name }, index) => ({
        workload: workload.name,
        contender: name,
        ...figures[index],
      })),
    );
  }

  const starters = CONTENDERS.filter(({ name }) => isChosen(`Start: ${name}`));
  const times = await inTurns(
    starters.map((contender) => [
      `Start: ${contender.name}`,
      () => run(WORKLOADS[0], START_INTERVAL_MS, (job) => startAndRecovery(contender, job)),
    ]),
  );
  const starts = starters.map(({ name }, index) => ({ contender: name, ...times[index] }));
  return { rates, starts, ceiling };
}

const stage = await setStage();
const { rates, starts, ceiling } = await measureAll(stage).finally(stage.stop);
printTable(
  ['Workload', '', 'Rows per second', 'Rows per CPU-second', 'Peak MiB', 'Bytes per row'],
  rates.map(Object.values),
);
printTable(['', 'Seconds to the first commit', 'Seconds after a kill'], starts.map(Object.values));
printTable(['The ceiling, in rows per CPU-second'], [[ceiling]]);

if (pattern === undefined) {
  const against = ([ours, ...peers]: object[], figure: string, best: typeof Math.max) =>
    ours[figure] / best(...peers.map((peer) => peer[figure]));
  printTargets([
    ...WORKLOADS.flatMap(({ name, feed }) => {
      const all = rates.filter(({ workload }) => workload === name);
      const [speed, memory] = [
        against(all, 'rowsPerCpuSecond', Math.max),
        against(all, 'peakMiB', Math.min),
      ];
      return [
        {
          what: `${name}: rows per CPU-second, against the better peer`,
          figure: speed,
          least: feed.isDebezium ? 1.5 : feed.avroSchema ? 1 : 2,
        },
        { what: `${name}: peak memory, against the leaner peer`, figure: memory, most: 1 / 2 },
      ];
    }),
    {
      what: 'Start, against the quicker peer',
      figure: against(starts, 'startSeconds', Math.min),
      most: 1 / 3,
    },
    { what: 'Share of the ceiling', figure: rates[0].rowsPerCpuSecond / ceiling, least: 1 / 2 },
  ]);
  writeFileSync(join(ROOT, 'docs/peers.svg'), chart(rates));
}
