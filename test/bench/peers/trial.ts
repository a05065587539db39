/** What is measured of a contender in each of its turns. */
import { checkRows } from './check.ts';
import { clearJob, type Contender, type Job } from './job.ts';
import type { Rival } from './rounds.ts';
import { type Commit, Run } from './run.ts';

/** Two commits or more. */
const MEASURED_SECONDS = 5;
/** What a turn may take of the topic, with what is read ahead, against what it measures. */
const TURN_MARGIN = 2.5;

/**
 * Rates are taken between commits, once it is warm and while it has a backlog to read ahead in. One that
 * has to warm up is suspended between its turns, for as long as the topic lasts.
 */
export function throughput(contender: Contender, openJob: () => Promise<Job>): Rival {
  let run: Run | undefined;
  /** Of a process's first turn, so that a longer life counts against nobody. */
  let peakMiB: number | undefined;
  let wrongRows: unknown;

  async function endRun() {
    const ended = run;
    run = peakMiB = undefined;
    if (!ended) return;
    await ended.kill();
    await checkRows(ended.job).catch((error) => (wrongRows ??= error));
    await clearJob(ended.job);
  }

  async function measure() {
    const isWarm = run !== undefined;
    run ??= await Run.start(contender, await openJob());
    const { rows: topicRows } = run.job.workload.feed;
    const warm = ([first, ...rest]: Commit[]) =>
      isWarm
        ? [first, ...rest]
        : rest.filter(({ seconds }) => seconds >= first.seconds + contender.warmUpSeconds);
    const commits = await run.until((all) => {
      const [before, last] = [all.at(-2) ?? all[0], all.at(-1)];
      const isNearEnd = last.rows + 2 * (last.rows - before.rows) > topicRows;
      return isNearEnd || last.seconds - warm(all)[0]?.seconds >= MEASURED_SECONDS;
    });
    const [first, last] = [warm(commits)[0], commits.at(-1)];
    if (!first || first === last)
      throw new Error(
        `${contender.name} used up the topic too soon; raise FRAZIL_BENCH_SCALE: ${JSON.stringify(commits)}`,
      );
    const rows = last.rows - first.rows;
    const figures = {
      rowsPerSecond: rows / (last.seconds - first.seconds),
      rowsPerCpuSecond: rows / (last.cpuSeconds - first.cpuSeconds),
      bytesPerRow: run.bytesPerRow,
      peakMiB: (peakMiB ??= run.peakMiB),
    };
    if (contender.warmUpSeconds === 0 || last.rows + TURN_MARGIN * rows > topicRows) await endRun();
    return figures;
  }

  return {
    takeTurn: () =>
      measure().catch(async (error) => {
        await endRun();
        throw error;
      }),
    async end() {
      await endRun();
      if (wrongRows) throw wrongRows;
    },
  };
}

/** It is killed at its second commit, and started again at once. */
export function startAndRecovery(contender: Contender, openJob: () => Promise<Job>): Rival {
  async function secondsToCommit(job: Job, commits: number) {
    const run = await Run.start(contender, job);
    const [first] = await run.until(({ length }) => length >= commits).finally(() => run.kill());
    return first.seconds;
  }
  return {
    async takeTurn() {
      const job = await openJob();
      try {
        const startSeconds = await secondsToCommit(job, 2);
        const recoverySeconds = await secondsToCommit(job, 1);
        await checkRows(job);
        return { startSeconds, recoverySeconds };
      } finally {
        await clearJob(job);
      }
    },
  };
}
