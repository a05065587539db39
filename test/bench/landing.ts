/** Lands the peers' workloads from start to end, to compare Frazil with itself. */
import { builtCli } from '../support/built-cli.ts';
import { ROWS } from './cases.ts';
import { measure } from './measure.ts';
import { checkRows } from './peers/check.ts';
import { type Feed, fill } from './peers/feeds.ts';
import { argumentsOf } from './peers/frazil.ts';
import { clearJob, newJob } from './peers/job.ts';
import { PLAIN, type Workload, WORKLOADS } from './peers/workloads.ts';
import type { Stage } from './stage.ts';

const INTERVAL_MS = 30_000;
const filled = new Set<Feed>();

/** A dynamic sink always evolves its tables, and the release reads Debezium only as JSON. */
export const LANDED = WORKLOADS.filter(
  ({ isDynamic, feed }) => !isDynamic && !(feed.debezium && feed.format === 'avro'),
);

/** Fills the topic, with fewer records the larger they are, and gives the run. */
export async function prepareLanding(stage: Stage, workload: Workload) {
  const { feed } = workload;
  const topic = `landing-${feed.name}`;
  const rows = ROWS * Math.min(1, feed.rows / PLAIN.feed.rows);
  if (!filled.has(feed)) await fill(stage, feed, topic, rows);
  filled.add(feed);
  return async ({ cli = builtCli(), options = {} } = {}) => {
    const job = await newJob(stage, workload, topic, { intervalMs: INTERVAL_MS, sessionMs: 6000 });
    const cost = await measure([cli, ...(await argumentsOf(job, options)), '--until-caught-up']);
    await checkRows(job).finally(() => clearJob(job));
    return cost;
  };
}
