/** Sorts any number of records in bounded memory. */
import { setImmediate } from 'node:timers/promises';
import type { Workspace } from '../parquet/workspace.ts';
import { release } from '../release.ts';
import { BATCH_RECORDS, Records } from './records.ts';
import { BLOCK_RECORDS, Run } from './run.ts';

interface Cursor {
  run: Run;
  buffer: Uint32Array;
  /** How many of its records are merged. */
  done: number;
}

/**
 * Each round reads the next stretch of every run, and takes what sorts before the end of them all.
 * @param keep is given the index of a record's first word
 * @throws RunDamaged
 */
export async function mergeRuns(
  inputs: Run[],
  output: Run,
  keep: (words: Uint32Array, at: number) => boolean = () => true,
): Promise<void> {
  const { width } = output;
  const total = inputs.reduce((sum, { count }) => sum + count, 0);
  const batch = new Records(width);
  const all = inputs.map((run): Cursor => {
    const share = run.count * Math.min(1, BATCH_RECORDS / 2 / total);
    const blocks = 2 + Math.floor(share / BLOCK_RECORDS);
    return { run, buffer: new Uint32Array(blocks * BLOCK_RECORDS * width), done: 0 };
  });
  for (let cursors; (cursors = all.filter(({ run, done }) => done < run.count)).length > 0;) {
    let limit = Infinity;
    const stretches = cursors.map((cursor) => {
      const { run, buffer, done } = cursor;
      const skipped = done % BLOCK_RECORDS;
      const { words, count } = run.read((done - skipped) / BLOCK_RECORDS, buffer);
      if (done - skipped + count < run.count) limit = Math.min(limit, words.at(-width) ?? 0);
      return { cursor, words: words.subarray(skipped * width) };
    });
    stretches.forEach(({ cursor, words }) => {
      let at = 0;
      for (; at < words.length && (words[at] ?? 0) <= limit; at += width)
        if (keep(words, at)) batch.copy(words, at);
      cursor.done += at / width;
    });
    output.append(batch.takeSorted());
    await setImmediate();
  }
  for (const words of [batch.words, ...all.map(({ buffer }) => buffer)]) release(words);
}

/** Makes one run in a workspace of all the sorted batches that `fill` gives. */
export async function collectRun(
  workspace: Workspace,
  width: number,
  fill: (take: (sorted: Records) => void) => unknown,
): Promise<Run> {
  const parts: Run[] = [];
  await fill((sorted) => {
    const part = new Run(workspace.newPath(), width);
    part.append(sorted);
    parts.push(part);
  });
  if (parts.length === 1 && parts[0]) return parts[0];
  const run = new Run(workspace.newPath(), width);
  await mergeRuns(parts, run);
  for (const part of parts) part.delete();
  return run;
}
