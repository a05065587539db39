/** A contender is stopped part of the way through, so its tables must hold the start of each partition. */
import { deepStrictEqual, ok } from 'node:assert';
import { frazil } from '../../support/built-cli.ts';
import { BATCH, PARTITIONS } from '../stage.ts';
import type { Job } from './job.ts';
import { filterOf, KEYS, messageAt, statusAt } from './workloads.ts';

const SUMS = `(seq // ${BATCH}) % ${PARTITIONS} AS source, max(seq) AS last, count(*) AS count,
  sum(seq) AS seqs, sum(length(message_body)) AS letters, sum(epoch_ms("timestamp") % 1000) AS millis`;

function expectedSums(source: number, last: number, isKept: (seq: number) => boolean) {
  const sums = { source, last, count: 0, seqs: 0, letters: 0, millis: 0 };
  for (let first = source * BATCH; first <= last; first += BATCH * PARTITIONS) {
    for (let seq = first; seq < first + BATCH && seq <= last; seq++) {
      if (!isKept(seq)) continue;
      const { message_body: body, timestamp } = messageAt(seq);
      sums.count++;
      sums.seqs += seq;
      sums.letters += body.length;
      sums.millis += Number(timestamp.slice(20, 23));
    }
  }
  return sums;
}

export async function checkRows({ tables, lakeFile, workload }: Job): Promise<void> {
  const passes = filterOf(workload);
  for (const { name, status } of tables) {
    const sql = `SELECT ${SUMS} FROM db.${name} GROUP BY 1`;
    const { code, stdout, stderr } = await frazil(['query', '-f', lakeFile, '-o', 'json', sql]);
    ok(code === 0 && JSON.parse(stdout).length > 0, `no rows were read: ${stderr}`);
    for (const found of JSON.parse(stdout)) {
      const isKept = (seq: number) =>
        passes(seq) &&
        (!status || statusAt(seq) === status) &&
        (!workload.isUpsert || seq > found.last - KEYS);
      deepStrictEqual(found, expectedSums(found.source, found.last, isKept));
    }
  }
}
