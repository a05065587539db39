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
import { type Contender, type Job, newJob, PAUSE_MS, type Timing } from './job.ts';
import { APPENDING, CEILING, mediansOf, printResults, type Results, START } from './results.ts';
import { type Rival, Rounds } from './rounds.ts';
import { startAndRecovery, throughput } from './trial.ts';
import { MIRROR, MIRROR_APPENDED, PLAIN, type Workload, WORKLOADS } from './workloads.ts';

type Trial = (contender: Contender, openJob: () => Promise<Job>) => Rival;

const ROUNDS = Number(process.env.FRAZIL_BENCH_RUNS ?? 5);
const INTERVAL_MS = 3000;
/** A longer interval would hide the time that a start takes. The session is the least that a broker allows. */
const START_TIMING = { intervalMs: 1000, sessionMs: 6000 };
const CONTENDERS = [frazil, flink, connect];
const [pattern] = process.argv.slice(2);

const timingOf = ({ intervalMs = INTERVAL_MS }: Workload) => ({ intervalMs, sessionMs: PAUSE_MS });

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
  function rivalsOn(workload: Workload, timing: Timing, trial: Trial, contenders = CONTENDERS) {
    const opener = (contender: Contender) => async () => {
      await prepare(workload.feed);
      return newJob(stage, workload, workload.feed.name, timing, contender.tablePrefix);
    };
    const able = contenders.filter(({ canRun }) => canRun(workload));
    return able.map((contender) => [contender.name, trial(contender, opener(contender))]);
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
    [PLAIN, [[CEILING, { takeTurn: () => ceilingOf(stage.folder) }]]],
    [MIRROR, rivalsOn(MIRROR_APPENDED, timingOf(MIRROR), throughput, appending)],
  ]);
  for (const workload of WORKLOADS) {
    const rivals = rivalsOn(workload, timingOf(workload), throughput);
    await compare(workload.name, [...rivals, ...(yardsticks.get(workload) ?? [])]);
    // By now the broker and the catalog are warm, as those are that a new pod meets.
    if (workload === PLAIN) await compare(START, rivalsOn(PLAIN, START_TIMING, startAndRecovery));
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
