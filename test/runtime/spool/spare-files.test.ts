import { readdirSync, statSync } from 'node:fs';
import { asyncBufferFromFile, parquetReadObjects } from 'hyparquet';
import { afterEach, expect, test, vi } from 'vitest';
import { DISK_VARIABLES } from '../../../crds/pipeline-disk.ts';
import { columnOf, layOut } from '../../../runtime/spool/layout.ts';
import { SpareFiles } from '../../../runtime/spool/spare-files.ts';
import { SpoolFile } from '../../../runtime/spool/spool-file.ts';
import { scratchFolder } from '../../support/workspace.ts';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

/** Of rows of 1 MiB each. */
function spoolOf(rows, letter, spares = undefined) {
  const layout = layOut('text', 'string');
  const spool = new SpoolFile(scratchFolder(), [layout], spares);
  for (let row = 0; row < rows; row++) {
    columnOf(layout).addLiteral(0, letter.repeat(2 ** 20));
    spool.keepRows(1);
  }
  spool.finish();
  return spool;
}

function sparesOf(...spools) {
  const folder = scratchFolder();
  const spares = new SpareFiles(folder);
  spares.keep(spools);
  return { spares, count: () => readdirSync(folder).length };
}

test.each([5, 30])('a spool of %i MiB over one of 20 holds only its own rows', async (rows) => {
  const old = spoolOf(20, 'a');
  const { ino } = statSync(old.path);
  const spool = spoolOf(rows, 'b', sparesOf(old).spares);
  expect(statSync(spool.path)).toMatchObject({ ino, size: spool.size });
  const read = await parquetReadObjects({ file: await asyncBufferFromFile(spool.path) });
  expect(read.map(({ text }) => /^b+$/.test(text))).toEqual(Array(rows).fill(true));
});

test('a small spool is no spare, and takes none', () => {
  const { spares, count } = sparesOf(spoolOf(20, 'a'), spoolOf(5, 'a'));
  spoolOf(1, 'b', spares);
  expect(count()).toBe(1);
});

test('spares go with the next checkpoint, or after half a minute', () => {
  vi.useFakeTimers();
  const [replaced, expired] = [sparesOf(spoolOf(20, 'a')), sparesOf(spoolOf(20, 'a'))];
  replaced.spares.keep([]);
  expect([replaced.count(), expired.count()]).toEqual([0, 1]);
  vi.advanceTimersByTime(30_000);
  expect(expired.count()).toBe(0);
});

test('none is kept where the disk is short', () => {
  vi.stubEnv(DISK_VARIABLES.limits, String(100 * 2 ** 20));
  expect(sparesOf(spoolOf(20, 'a')).count()).toBe(0);
});
