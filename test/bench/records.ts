/** `npm run bench -- --records`: how cost grows with a record's shape, and the clickstream example. */
import { createWriteStream } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline as pipe } from 'node:stream/promises';
import { clicks } from '../../examples/generator/clicks.ts';
import { messages } from '../../examples/generator/messages.ts';
import { scratchFolder } from '../lab/support/process.ts';
import { builtCli, frazil } from '../support/built-cli.ts';
import { randomFrom, randomText } from '../support/random.ts';
import { catalog, example, pipeline, sink, table, toYaml } from '../support/specs.ts';
import { inTurns, measure } from './measure.ts';
import { printTable, printTargets } from './report.ts';
import { COLUMNS } from './stage.ts';

/** So many that compiling the code, which a pod does once, counts for little. */
const ROWS = 3_000_000;
const random = randomFrom(1);
const folder = await scratchFolder('bench');
const warehouse = join(folder.path, 'lake');

/** A thousand different ones in turn, since making each would take longer than landing it. */
function* repeated(count: number, make: () => object) {
  const lines = Array.from({ length: Math.min(count, 1000) }, () => JSON.stringify(make()));
  for (let at = 0; at < count; at++) yield lines[at % lines.length];
}

function* lines(records: Iterable<object | string>) {
  for (const each of records) yield `${typeof each === 'string' ? each : JSON.stringify(each)}\n`;
}

const into = (columns: object, schemaEvolution = false, checkpoint = {}) => [
  table('t', columns),
  pipeline({
    sinks: [sink('t', { iceberg: { tableRef: { name: 't' }, schemaEvolution } })],
    checkpoint,
  }),
];

function wide(count: number, isGrown: boolean) {
  const row = (value) =>
    Object.fromEntries(Array.from({ length: count }, (_, at) => [`k${1000 + at}`, value()]));
  return {
    specs: isGrown ? into({ k1000: 'long' }, true) : into(row(() => 'long')),
    records: repeated(isGrown ? 2000 : 20_000, () => row(() => random.below(1000))),
  };
}

function deep(levels: number) {
  const nest = (left) => (left === 0 ? random.below(1000) : { n: left, a: nest(left - 1) });
  return {
    specs: into({ id: 'long' }, true),
    records: repeated(50_000, () => ({ id: 1, a: nest(levels) })),
  };
}

/**
 * As many as make the same bytes, or the smaller would cost too little to measure. One large spool
 * would mostly measure the kernel making pages, which varies threefold from run to run.
 */
const large = (length: number) => ({
  specs: into({ body: 'string' }, false, { maxSpoolSize: '64Mi' }),
  records: repeated(600e6 / length, () => ({ body: randomText(random, length) })),
});

/** Each gives a case at one and at ten times its size. */
const SHAPES = {
  '200 declared columns': (scale) => wide(200 * scale, false),
  '200 grown columns': (scale) => wide(200 * scale, true),
  '3 levels': (scale) => deep(3 * scale),
  'Records of 10 KB': (scale) => large(10_000 * scale),
  'Records of 1.5 MB': (scale) => large(1_500_000 * scale),
};

const ask = async (...args: string[]) => JSON.parse((await frazil([...args, '-o', 'json'])).stdout);

/** Lands the cases in turns, each in a new warehouse, and checks that no record is a dead letter. */
async function compare(
  cases: Record<string, { specs: object[]; records: Iterable<object | string> }>,
) {
  const rivals = [];
  for (const [name, { specs, records }] of Object.entries(cases)) {
    const [spec, input] = ['yaml', 'jsonl'].map((end) =>
      join(folder.path, `${rivals.length}.${end}`),
    );
    const lakes = ['lake', 'lakehouse'].map((each) => catalog({ type: 'hadoop', warehouse }, each));
    await writeFile(spec, toYaml([...lakes, ...specs]));
    await pipe(lines(records), createWriteStream(input));
    const land = async () => {
      await rm(warehouse, { recursive: true, force: true });
      const cost = await measure([builtCli(), 'run', '-f', spec, '--input', input]);
      const [{ totals }] = await ask('audit', '-f', spec);
      if (totals.dead_lettered > 0) throw new Error(`${name}: ${JSON.stringify(totals)}`);
      const {
        metadata,
        spec: { namespace },
      } = specs.find(({ kind }) => kind === 'IcebergTable');
      const sql = `SELECT count(*) AS n FROM ${namespace}.${metadata.name}`;
      return { ...cost, rows: (await ask('query', '-f', spec, sql))[0].n };
    };
    rivals.push([name, land]);
  }
  return inTurns(rivals);
}

try {
  const [start, plain, clicked] = await compare({
    'One record': { specs: into(COLUMNS), records: messages(1) },
    'Plain append': { specs: into(COLUMNS), records: messages(ROWS) },
    Clickstream: { specs: example('clickstream'), records: clicks(ROWS) },
  });
  const rate = ({ rows, cpuSeconds }) => rows / (cpuSeconds - start.cpuSeconds);
  const grown = [];
  for (const [name, make] of Object.entries(SHAPES))
    grown.push([name, ...(await compare({ [name]: make(1), [`${name}, tenfold`]: make(10) }))]);

  printTable(
    ['Case', 'Rows per CPU-second', 'Tenfold', 'Peak MiB', 'Tenfold'],
    grown.map(([name, one, ten]) => [name, rate(one), rate(ten), one.peakMiB, ten.peakMiB]),
  );
  printTable(
    ['Case', 'Rows per CPU-second', 'Peak MiB'],
    Object.entries({ plain, clicked }).map(([name, each]) => [name, rate(each), each.peakMiB]),
  );
  printTargets([
    ...grown.map(([name, one, ten]) => ({
      what: `${name}: a row's CPU time at ten times that`,
      figure: rate(one) / rate(ten),
      most: 10,
    })),
    {
      what: "Clickstream's rate, against plain append",
      figure: rate(clicked) / rate(plain),
      least: 0.5,
    },
  ]);
} finally {
  await folder.remove();
}
