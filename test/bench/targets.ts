/** Measures today's code, and holds it to its targets. */
import { join } from 'node:path';
import { changes } from '../../examples/generator/changes.ts';
import { messages } from '../../examples/generator/messages.ts';
import { backfill, BY_DAY, ROWS, withList } from './cases.ts';
import { DYNAMIC, mirror, UPSERT } from './changes.ts';
import { benchCommits } from './commits.ts';
import { benchCompaction } from './compaction.ts';
import { benchLatency } from './latency.ts';
import { type Cost, inTurns, measure, medianOf, RUNS } from './measure.ts';
import { printTable, printTargets } from './report.ts';
import { setStage } from './stage.ts';

const BACKFILL = { rows: 50_000, days: 5000 };
const MEMORY_MIB = 512;

const results: [path: string, rows: number, cost: Cost][] = [];

function keep(path: string, rows: number, cost: Cost) {
  results.push([path, rows, cost]);
  return { ...cost, rate: rows / cost.cpuSeconds };
}

async function record(path: string, rows: number, run: () => Promise<Cost>, runs = RUNS) {
  console.error(`Measuring: ${path}`);
  return keep(path, rows, await medianOf(runs, run));
}

async function measureIngestion() {
  const stage = await setStage();
  try {
    console.error('Filling topics');
    const usual = await stage.fill('usual', messages(ROWS));
    const scattered = await stage.fill('scattered', backfill(BACKFILL));
    const loop = [
      '--import',
      'tsx',
      join(import.meta.dirname, 'baseline.ts'),
      stage.broker,
      usual.topic,
    ];
    const runLoop = () => measure([...loop, String(ROWS), join(stage.folder, 'loop.parquet')]);
    // These two are compared, so they take turns, and before the large topic keeps the disk busy.
    const [theirs, ours] = await inTurns([
      ['The loop', runLoop],
      ['Frazil', () => stage.land(usual)],
    ]);
    const baseline = keep('kafkajs + parquetjs', ROWS, theirs);
    const frazil = keep('Frazil', ROWS, ours);
    const upsert = await record('Frazil, upserts', ROWS, () => stage.land(usual, UPSERT));
    const large = await stage.fill('large', messages(10 * ROWS));
    return {
      ...{ baseline, frazil, upsert },
      messageBytes: usual.bytes / usual.rows,
      tenfold: await record('Frazil, ten times the rows', large.rows, () => stage.land(large), 1),
      scattered: await record(
        `Frazil, ${BACKFILL.days} day partitions`,
        scattered.rows,
        () => stage.land(scattered, BY_DAY),
        1,
      ),
      shortList: await record('Frazil, a list of 10 words', ROWS, () =>
        stage.land(usual, withList(10)),
      ),
      longList: await record('Frazil, a list of 10,000 words', ROWS, () =>
        stage.land(usual, withList(10_000)),
      ),
      dynamic: await record(
        `Frazil, CDC into ${DYNAMIC.tables} tables`,
        DYNAMIC.rows,
        async () =>
          mirror(stage, await stage.fill('changes', changes(DYNAMIC.rows, DYNAMIC.tables))),
        1,
      ),
      compacted: await record('Compaction', ROWS, () => benchCompaction(ROWS), 1),
      compactedTenfold: await record(
        'Compaction, ten times the rows',
        large.rows,
        () => benchCompaction(large.rows),
        1,
      ),
      latency: await benchLatency(stage),
    };
  } finally {
    await stage.stop();
  }
}

const {
  messageBytes,
  frazil,
  tenfold,
  scattered,
  baseline,
  shortList,
  longList,
  latency,
  upsert,
  dynamic,
  compacted,
  compactedTenfold,
} = await measureIngestion();
console.error('Measuring: commits');
const commits = await medianOf(RUNS, benchCommits);

const targets = [
  { what: 'Rows per CPU-second, against the loop', figure: frazil.rate / baseline.rate, least: 8 },
  { what: 'Peak MiB', figure: frazil.peakMiB, most: MEMORY_MIB },
  { what: 'Peak MiB at ten times the rows', figure: tenfold.peakMiB, most: MEMORY_MIB },
  {
    what: 'Peak at ten times the rows, against the usual',
    figure: tenfold.peakMiB / frazil.peakMiB,
    most: 1.2,
  },
  { what: 'Peak MiB over many partitions', figure: scattered.peakMiB, most: MEMORY_MIB },
  {
    what: 'CPU time with 10,000 words, against 10',
    figure: longList.cpuSeconds / shortList.cpuSeconds,
    most: 2,
  },
  { what: 'Rate of upserts, against appends', figure: upsert.rate / frazil.rate, least: 0.5 },
  { what: `Peak MiB with ${DYNAMIC.tables} dynamic tables`, figure: dynamic.peakMiB, most: 1024 },
  {
    what: 'Peak of compaction at ten times the rows, against the usual',
    figure: compactedTenfold.peakMiB / compacted.peakMiB,
    most: 1.2,
  },
  { what: 'Longest delay through the Kafka sink, in ms', figure: latency.longestMs, most: 1000 },
  {
    what: 'Time of commit 2,000, against commit 20',
    figure: commits.lateMs / commits.earlyMs,
    most: 2,
  },
];

console.log(`Messages of ${Math.round(messageBytes)} bytes\n`);
printTable(
  ['Path', 'Rows', 'Rows per CPU-second', 'Rows per second', 'Peak MiB'],
  results.map(([path, rows, cost]) => [
    path,
    rows,
    rows / cost.cpuSeconds,
    rows / cost.wallSeconds,
    cost.peakMiB,
  ]),
);
printTable(
  ['Milliseconds', ''],
  [
    ['Commit 20', commits.earlyMs],
    ['Commit 2,000', commits.lateMs],
    ['The median delay through the Kafka sink', latency.medianMs],
  ],
);
printTargets(targets);
