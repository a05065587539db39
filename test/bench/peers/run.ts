/** Watches a contender from outside: its commits in the catalog, and its process in /proc. */
import { setTimeout as sleep } from 'node:timers/promises';
import { startServer } from '../../lab/support/process.ts';
import { usageOf } from '../measure.ts';
import type { Contender, Job } from './job.ts';
import { shareOf } from './workloads.ts';

type Server = Awaited<ReturnType<typeof startServer>>;

const PATIENCE_SECONDS = 300;
/** A Connect worker outlives its tasks. */
const FATAL = /OutOfMemoryError|unrecoverable exception/;

export interface Commit {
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

/** One process of a contender, at work on a job. */
export class Run {
  readonly job: Job;
  readonly #name: string;
  readonly #progress: Progress;
  readonly #child: Server;
  readonly #started: number;

  private constructor(name: string, job: Job, progress: Progress, child: Server, started: number) {
    this.#name = name;
    this.job = job;
    this.#progress = progress;
    this.#child = child;
    this.#started = started;
  }

  static async start(contender: Contender, job: Job): Promise<Run> {
    const command = await contender.command(job);
    const progress = new Progress(job);
    await progress.hasMoved();
    const started = performance.now();
    const { path: folder } = job.folder;
    const child = await startServer({ name: 'contender', command, folder, isReady: () => true });
    return new Run(contender.name, job, progress, child, started);
  }

  get peakMiB(): number {
    return usageOf(this.#child.process.pid).peakMiB;
  }

  get bytesPerRow(): number {
    return this.#progress.total('bytes') / this.#progress.total('rows');
  }

  /** Lets it work until its new commits are enough, and then suspends it. */
  async until(isEnough: (commits: Commit[]) => boolean): Promise<Commit[]> {
    const { process: child, logTail } = this.#child;
    const share = shareOf(this.job.workload);
    const deadline = performance.now() + PATIENCE_SECONDS * 1000;
    const commits: Commit[] = [];
    child.kill('SIGCONT');
    while (commits.length === 0 || !isEnough(commits)) {
      await sleep(commits.length === 0 ? 100 : 200);
      const hasMoved = await this.#progress.hasMoved();
      const now = performance.now();
      if (child.exitCode !== null || FATAL.test(logTail()) || now > deadline)
        throw new Error(`${this.#name} failed after ${JSON.stringify(commits)}:\n${logTail()}`);
      if (!hasMoved) continue;
      const { cpuSeconds } = usageOf(child.pid);
      const seconds = (now - this.#started) / 1000;
      commits.push({ seconds, cpuSeconds, rows: this.#progress.total('rows') / share });
    }
    child.kill('SIGSTOP');
    return commits;
  }

  kill(): Promise<void> {
    return this.#child.stop();
  }
}
