/** `npm run bench:peers [PATTERN]`: Frazil, Flink and Kafka Connect in turn. The pattern picks trials by name. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hashOfFolder } from '../../lab/image/context.ts';
import { cacheFolder } from '../../lab/support/cache.ts';
import { builtCli, ROOT } from '../../support/built-cli.ts';
import { setStage, type Stage } from '../stage.ts';
import { ceilingOf } from './ceiling.ts';
import { chart } from './chart.ts';
import { connect } from './connect.ts';
import { type Feed, fill, SCALE } from './feeds.ts';
import { flink } from './flink.ts';
import { frazil } from './frazil.ts';
import { clearJob, type Contender, type Job, newJob } from './job.ts';
import { APPENDING, CEILING, mediansOf, printResults, type Results, START } from './results.ts';
import { type Figures, Rounds } from './rounds.ts';
import { startAndRecovery, throughput } from './trial.ts';
import { MIRROR, MIRROR_APPENDED, PLAIN, type Workload, WORKLOADS } from './workloads.ts';

type Trial = (contender: Contender, job: Job) => Promise<Figures>;

const ROUNDS = Number(process.env.FRAZIL_BENCH_RUNS ?? 5);
const INTERVAL_MS = 3000;
/** A longer one would hide the time that a start takes. */
const START_INTERVAL_MS = 1000;
const CONTENDERS = [frazil, flink, connect];
const [pattern] = process.argv.slice(2);

/** Rounds are kept for as long as the build, the benchmark and Node stay the same. */
async function savedRounds(): Promise<Rounds> {
  const facts = [builtCli(), await hashOfFolder(join(ROOT, 'test/bench')), process.version, SCALE];
  const key = createHash('sha256').update(JSON.stringify(facts)).digest('hex').slice(0, 12);
  const path = join(cacheFolder(), 'peer-rounds', `${key}.json`);
  console.error(`Rounds are saved in ${path}; delete it to start afresh`);
  return new Rounds(path);
}

async function measureAll(stage: Stage, rounds: Rounds): Promise<Results> {
  const results: Results = new Map();
  let filled: Feed | undefined;

  /** One topic at a time is kept, since each takes gigabytes. */
  async function prepare(feed: Feed) {
    if (filled?.name === feed.name) return;
    if (filled) await stage.dropTopic(filled.name);
    await fill(stage, (filled = feed));
    // Or the first contender would share the machine with the writing of the topic to disk.
    execFileSync('sync');
  }
  function rivalsOn(workload: Workload, intervalMs: number, trial: Trial, contenders = CONTENDERS) {
    const run = async (contender: Contender) => {
      await prepare(workload.feed);
      const job = await newJob(stage, workload, workload.feed.name, intervalMs);
      return trial(contender, job).finally(() => clearJob(job));
    };
    const able = contenders.filter(({ canRun }) => canRun(workload));
    return able.map((contender) => [contender.name, () => run(contender)]);
  }
  async function compare(name: string, rivals: unknown[][]) {
    const chosen = rivals.filter(([rival]) =>
      new RegExp(pattern ?? '', 'i').test(`${name}: ${rival}`),
    );
    if (chosen.length > 0)
      results.set(name, await rounds.run(name, Object.fromEntries(chosen), ROUNDS));
  }

  const appending = [{ ...frazil, name: APPENDING }];
  const yardsticks = new Map([
    [PLAIN, [[CEILING, () => ceilingOf(stage.folder)]]],
    [MIRROR, rivalsOn(MIRROR_APPENDED, INTERVAL_MS, throughput, appending)],
  ]);
  await compare(START, rivalsOn(PLAIN, START_INTERVAL_MS, startAndRecovery));
  for (const workload of WORKLOADS) {
    const rivals = rivalsOn(workload, workload.intervalMs ?? INTERVAL_MS, throughput);
    await compare(workload.name, [...rivals, ...(yardsticks.get(workload) ?? [])]);
  }
  return results;
}

const rounds = await savedRounds();
const stage = await setStage();
const results = await measureAll(stage, rounds).finally(stage.stop);
printResults(results);
if (pattern === undefined) {
  const rates = mediansOf(results).filter(
    (each) => 'peakMiB' in each && each.contender !== APPENDING,
  );
  writeFileSync(join(ROOT, 'docs/peers.svg'), chart(rates));
}
