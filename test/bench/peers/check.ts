/** A contender is stopped part of the way through, so its tables must hold the start of each partition. */
import { deepStrictEqual, ok } from 'node:assert';
import { frazil } from '../../support/built-cli.ts';
import { sink, table } from '../../support/specs.ts';
import { BATCH, PARTITIONS } from '../stage.ts';
import type { Job } from './job.ts';
import { messageAt } from './records.ts';
import { routerOf, type Workload } from './workloads.ts';

const SUMS = `place, (seq // ${BATCH}) % ${PARTITIONS} AS source, max(seq) AS last, count(*) AS count,
  sum(seq) AS seqs, sum(length(message_body)) AS letters, sum(epoch_ms("timestamp") % 1000) AS millis`;

/** @param found the sums of one partition, in the tables that have rows of it */
function expectedSums(workload: Workload, found) {
  const sums = [];
  for (const { place, source, last } of found)
    sums[place] = { place, source, last, count: 0, seqs: 0, letters: 0, millis: 0 };
  const [tableOf, end] = [routerOf(workload), Math.max(...found.map(({ last }) => last))];
  const kept = workload.isUpsert ? workload.feed.keys : Infinity;
  for (let first = found[0].source * BATCH; first <= end; first += BATCH * PARTITIONS) {
    for (let seq = first; seq < first + BATCH; seq++) {
      const sum = sums[tableOf(seq)];
      if (!sum || seq > sum.last || seq <= sum.last - kept) continue;
      const { message_body: body, timestamp } = messageAt(seq);
      sum.count++;
      sum.seqs += seq;
      sum.letters += body.length;
      sum.millis += Number(timestamp.slice(20, 23));
    }
  }
  return sums.filter(Boolean);
}

async function checkTables(workload: Workload, names: string[], file: string): Promise<void> {
  const columns = workload.rowIn ? `"${workload.rowIn}".*` : '*';
  const tables = names.map((name, place) => `SELECT ${place} AS place, ${columns} FROM db.${name}`);
  const sql = `SELECT ${SUMS} FROM (${tables.join(' UNION ALL ')}) GROUP BY 1, 2 ORDER BY 1`;
  const { code, stdout, stderr } = await frazil(['query', '-f', file, '-o', 'json', sql]);
  ok(code === 0, `no rows were read: ${stderr}`);
  const all = JSON.parse(stdout);
  deepStrictEqual(new Set(all.map(({ place }) => place)).size, names.length, 'a table is empty');
  for (const source of new Set(all.map((sums) => sums.source))) {
    const found = all.filter((sums) => sums.source === source);
    deepStrictEqual(found, expectedSums(workload, found));
  }
}

/** They should be the rows of the first table, and are landed in another to be summed. */
async function checkAlerts({ stage, workload, name, alerts }: Job): Promise<void> {
  const copy = `${name}alerts`;
  const columns = table(copy, workload.feed.columns);
  const file = await stage.specify(copy, alerts, { sinks: [sink(copy)] }, columns);
  const { code, stderr } = await frazil(['run', '-f', file, '--until-caught-up']);
  ok(code === 0, `no alerts were read: ${stderr}`);
  await checkTables(workload, [copy], file).finally(() => stage.drop(copy));
}

export async function checkRows(job: Job): Promise<void> {
  const names = job.tables.map(({ name }) => name);
  await checkTables(job.workload, names, job.lakeFile);
  if (job.alerts) await checkAlerts(job);
}
