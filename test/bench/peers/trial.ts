/** Watches a contender from outside: its commits in the catalog, and its process in /proc. */
import { setTimeout as sleep } from 'node:timers/promises';
import { startServer } from '../../lab/support/process.ts';
import { usageOf } from '../measure.ts';
import { checkRows } from './check.ts';
import type { Contender, Job } from './job.ts';
import { shareOf } from './workloads.ts';

const MEASURED_SECONDS = 9;
const PATIENCE_SECONDS = 180;
/** A Connect worker outlives its tasks. */
const FATAL = /OutOfMemoryError|unrecoverable exception/;

interface Commit {
  seconds: number;
  cpuSeconds: number;
  /** The records of the topic that are dealt with. */
  rows: number;
}

/** What each of a table's commits added, of those that added rows. */
async function commitsTo({ stage }: Job, table: string) {
  const answer = await fetch(`${stage.rest.uri}/v1/namespaces/db/tables/${table}`);
  const { snapshots = [] } = (await answer.json()).metadata;
  return snapshots
    .map(({ summary }) => ({
      rows: Number(summary['added-records']),
      bytes: Number(summary['added-files-size']),
    }))
    .filter(({ rows }) => rows > 0);
}

/** Counts the commits that every table has had. Only a table that may lag is asked for. */
class Progress {
  count = 0;
  readonly #job: Job;
  readonly #tables: { rows: number; bytes: number }[][];

  constructor(job: Job) {
    this.#job = job;
    this.#tables = job.tables.map(() => []);
  }

  async hasMoved(): Promise<boolean> {
    for (const [at, { name }] of this.#job.tables.entries()) {
      if (this.#tables[at].length <= this.count)
        this.#tables[at] = await commitsTo(this.#job, name);
      if (this.#tables[at].length <= this.count) return false;
    }
    this.count = Math.min(...this.#tables.map(({ length }) => length));
    return true;
  }

  total(figure: 'rows' | 'bytes'): number {
    const commits = this.#tables.flatMap((table) => table.slice(0, this.count));
    return commits.reduce((sum, commit) => sum + commit[figure], 0);
  }
}

/** Runs it until `isEnough`, and then kills it. */
async function watch(contender: Contender, job: Job, isEnough: (commits: Commit[]) => boolean) {
  const command = await contender.command(job);
  const share = shareOf(job.workload);
  const progress = new Progress(job);
  await progress.hasMoved();
  const started = performance.now();
  const { path: folder } = job.folder;
  const child = await startServer({ name: 'contender', command, folder, isReady: () => true });
  const commits: Commit[] = [];
  try {
    while (commits.length === 0 || !isEnough(commits)) {
      await sleep(commits.length === 0 ? 100 : 200);
      const hasMoved = await progress.hasMoved();
      const seconds = (performance.now() - started) / 1000;
      const hasFailed = child.process.exitCode !== null || FATAL.test(child.logTail());
      if (hasFailed || seconds > PATIENCE_SECONDS)
        throw new Error(
          `${contender.name} failed after ${JSON.stringify(commits)}:\n${child.logTail()}`,
        );
      if (!hasMoved) continue;
      const { cpuSeconds } = usageOf(child.process.pid);
      commits.push({ seconds, cpuSeconds, rows: progress.total('rows') / share });
    }
    const bytesPerRow = progress.total('bytes') / progress.total('rows');
    return { commits, bytesPerRow, peakMiB: usageOf(child.process.pid).peakMiB };
  } finally {
    await child.stop();
  }
}

/** Rates are taken between commits, once it is warm and while it has a backlog to read ahead in. */
export async function throughput(contender: Contender, job: Job) {
  const warm = (commits: Commit[]) =>
    commits
      .slice(1)
      .filter(({ seconds }) => seconds >= commits[0].seconds + contender.warmUpSeconds);
  const { commits, ...sizes } = await watch(contender, job, (all) => {
    const [before, last] = [all.at(-2)?.rows ?? 0, all.at(-1)];
    const isNearEnd = last.rows + 2 * (last.rows - before) > job.workload.feed.rows;
    return isNearEnd || last.seconds - warm(all)[0]?.seconds >= MEASURED_SECONDS;
  });
  await checkRows(job);
  const [first, last] = [warm(commits)[0], commits.at(-1)];
  if (!first || first === last)
    throw new Error(
      `${contender.name} used up the topic too soon; raise FRAZIL_BENCH_SCALE: ${JSON.stringify(commits)}`,
    );
  return {
    rowsPerSecond: (last.rows - first.rows) / (last.seconds - first.seconds),
    rowsPerCpuSecond: (last.rows - first.rows) / (last.cpuSeconds - first.cpuSeconds),
    ...sizes,
  };
}

/** It is killed at its second commit, and started again at once. */
export async function startAndRecovery(contender: Contender, job: Job) {
  const first = await watch(contender, job, (commits) => commits.length >= 2);
  const again = await watch(contender, job, () => true);
  await checkRows(job);
  return { startSeconds: first.commits[0].seconds, recoverySeconds: again.commits[0].seconds };
}
