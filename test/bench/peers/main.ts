/** `npm run bench:peers [PATTERN]`: Frazil, Flink and Kafka Connect in turn. The pattern picks trials by name. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/built-cli.ts';
import { medianOf, RUNS } from '../measure.ts';
import { printTable, printTargets } from '../report.ts';
import { setStage, type Stage } from '../stage.ts';
import { ceilingOf } from './ceiling.ts';
import { chart } from './chart.ts';
import { connect } from './connect.ts';
import { flink } from './flink.ts';
import { frazil } from './frazil.ts';
import { type Job, newJob } from './job.ts';
import { startAndRecovery, throughput } from './trial.ts';
import { type Feed, type Workload, WORKLOADS } from './workloads.ts';

const INTERVAL_MS = 3000;
/** A longer one would hide the time that a start takes. */
const START_INTERVAL_MS = 1000;
const CONTENDERS = [frazil, flink, connect];
const [pattern] = process.argv.slice(2);
const isChosen = (trial: string) => new RegExp(pattern ?? '', 'i').test(trial);

function* recordsOf(feed: Feed) {
  for (let seq = 0; seq < feed.rows; seq++) yield feed.encode(seq);
}

async function measureAll(stage: Stage) {
  const filled = new Set<Feed>();
  async function repeat<T extends object>(
    name: string,
    [workload, intervalMs]: [Workload, number],
    trial: (job: Job) => Promise<T>,
  ) {
    const { feed } = workload;
    if (!filled.has(feed)) await stage.fill(feed.name, recordsOf(feed));
    filled.add(feed);
    return medianOf(RUNS, async () => {
      const job = await newJob(stage, workload, feed.name, intervalMs);
      const result = await trial(job).finally(job.folder.remove);
      for (const table of job.tables) await stage.drop(table.name);
      console.error(name, JSON.stringify(result));
      return result;
    });
  }

  const [rates, starts] = [[], []];
  for (const workload of WORKLOADS) {
    for (const contender of CONTENDERS.filter(({ canUpsert }) => canUpsert || !workload.isUpsert)) {
      const name = `${workload.name}: ${contender.name}`;
      if (!isChosen(name)) continue;
      const figures = await repeat(name, [workload, INTERVAL_MS], (job) =>
        throughput(contender, job),
      );
      rates.push({ workload: workload.name, contender: contender.name, ...figures });
    }
  }
  for (const contender of CONTENDERS.filter(({ name }) => isChosen(`Start: ${name}`))) {
    const figures = await repeat(
      `Start: ${contender.name}`,
      [WORKLOADS[0], START_INTERVAL_MS],
      (job) => startAndRecovery(contender, job),
    );
    starts.push({ contender: contender.name, ...figures });
  }
  const ceiling = isChosen('Ceiling')
    ? await ceilingOf(WORKLOADS[0].feed, stage.folder, RUNS)
    : NaN;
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
    ...WORKLOADS.flatMap(({ name, feed, isUpsert }) => {
      const all = rates.filter(({ workload }) => workload === name);
      const [speed, memory] = [
        against(all, 'rowsPerCpuSecond', Math.max),
        against(all, 'peakMiB', Math.min),
      ];
      return [
        {
          what: `${name}: rows per CPU-second, against the better peer`,
          figure: speed,
          least: feed.avroSchema || isUpsert ? 1 : 2,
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
