/** `npm run bench -- --decoding`: the bulk decoder alone, with and without its threads, which two cores leave unused. */
import { parseType } from '../../iceberg/spec/type-syntax.ts';
import { bulkDecoder } from '../../runtime/formats/bulk/bulk-decoder.ts';
import { nullSlices } from '../../runtime/model/source.ts';
import { layOut } from '../../runtime/spool/layout.ts';
import { type Feed, json, wide } from './peers/feeds.ts';
import { spreadOf } from './ratios.ts';
import { printTable } from './report.ts';

const BATCH_BYTES = 2 * 2 ** 20;
const [BATCHES, ROUNDS] = [300, 7];
/** What the decoder is told that it has. */
const [ALONE, WITH_THREADS] = [1, 3];

async function batchOf(feed: Feed) {
  const encode = await feed.open(undefined, '');
  const records = [];
  for (let size = 0; size < BATCH_BYTES; size += records.at(-1).length)
    records.push(Buffer.from(encode(records.length)));
  const values = nullSlices(records.length);
  records.reduce((start, { length }, at) => {
    [values.starts[at], values.lengths[at]] = [start, length];
    return start + length;
  }, 0);
  return { bytes: Buffer.concat(records), values, count: records.length };
}

function secondsOf(feed: Feed, batch, cores: number): number {
  const fields = Object.entries(feed.columns).map(([name, type]) => ({
    name,
    layout: layOut(name, parseType(type.replace('!', ''))),
  }));
  const columns = fields.flatMap(({ layout }) => layout.columns);
  const decode = bulkDecoder({ fields, inferred: new Map() }, undefined, cores);
  const started = performance.now();
  for (let left = BATCHES; left > 0; left--) {
    const rows = [...decode(batch, Infinity)].reduce((sum, run) => sum + run);
    if (rows !== batch.count) throw new Error(`${rows} of ${batch.count} rows were decoded`);
    for (const column of columns) column.clear();
  }
  return (performance.now() - started) / 1000;
}

const rows = [];
for (const feed of [json, wide]) {
  const batch = await batchOf(feed);
  const rounds = Array.from({ length: ROUNDS }, () =>
    [ALONE, WITH_THREADS].map((cores) => secondsOf(feed, batch, cores)),
  );
  const { ratio, least, most } = spreadOf(rounds.map(([alone, threaded]) => alone / threaded));
  const rate = spreadOf(rounds.map(([alone]) => (BATCHES * batch.count) / alone)).ratio;
  rows.push([feed.name, rate, ratio, least, most]);
}
printTable(['Records', 'Rows per second, alone', 'With threads, times', 'Least', 'Most'], rows);
