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
import { flink } from './flink.ts';
import { frazil } from './frazil.ts';
import { type Contender, type Job, newJob } from './job.ts';
import { CEILING, mediansOf, printResults, type Results, START } from './results.ts';
import { type Figures, Rounds } from './rounds.ts';
import { startAndRecovery, throughput } from './trial.ts';
import { type Feed, fill, SCALE, type Workload, WORKLOADS } from './workloads.ts';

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
    if (filled === feed) return;
    if (filled) await stage.dropTopic(filled.name);
    await fill(stage, (filled = feed));
    // Or the first contender would share the machine with the writing of the topic to disk.
    execFileSync('sync');
  }
  function rivalsOn(workload: Workload, intervalMs: number, trial: Trial) {
    const run = async (contender: Contender) => {
      await prepare(workload.feed);
      const job = await newJob(stage, workload, workload.feed.name, intervalMs);
      return trial(contender, job).finally(async () => {
        await job.folder.remove();
        for (const table of job.tables) await stage.drop(table.name);
      });
    };
    const able = CONTENDERS.filter(({ canRun }) => canRun(workload));
    return able.map((contender) => [contender.name, () => run(contender)]);
  }
  async function compare(name: string, rivals: unknown[][]) {
    const chosen = rivals.filter(([rival]) =>
      new RegExp(pattern ?? '', 'i').test(`${name}: ${rival}`),
    );
    if (chosen.length > 0)
      results.set(name, await rounds.run(name, Object.fromEntries(chosen), ROUNDS));
  }

  const [plain] = WORKLOADS;
  await compare(START, rivalsOn(plain, START_INTERVAL_MS, startAndRecovery));
  for (const workload of WORKLOADS) {
    const ceiling =
      workload === plain ? [[CEILING, () => ceilingOf(plain.feed, stage.folder)]] : [];
    await compare(workload.name, [...rivalsOn(workload, INTERVAL_MS, throughput), ...ceiling]);
  }
  return results;
}

const rounds = await savedRounds();
const stage = await setStage();
const results = await measureAll(stage, rounds).finally(stage.stop);
printResults(results);
if (pattern === undefined) {
  const rates = mediansOf(results).filter((figures) => 'peakMiB' in figures);
  writeFileSync(join(ROOT, 'docs/peers.svg'), chart(rates));
}
