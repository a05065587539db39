import { execFileSync } from 'node:child_process';
import { appendFile, mkdtemp, open, realpath, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { openFileSource } from '../../../../runtime/sources/file/file-source.ts';
import { ENCODINGS } from '../../../crds/encodings.ts';

const START = { offset: 0, sourceId: 'file' };
const records = (from, to) => Array.from({ length: to - from }, (_, n) => `{"id":${from + n}}`);
const lines = (from, to) => `${records(from, to).join('\n')}\n`;

let folder, path;
beforeEach(async () => {
  folder = await realpath(await mkdtemp(join(tmpdir(), 'frazil-file-')));
  path = join(folder, 'events.jsonl');
});
afterEach(async () => {
  vi.restoreAllMocks();
  await rm(folder, { recursive: true });
});

async function opened(path) {
  const source = await openFileSource({ path, maxRecordBytes: 1024 });
  onTestFinished(() => source.close());
  return source;
}

async function nextEvent(source) {
  for (;;) {
    const event = await source.poll();
    if (event.kind !== 'idle') return event;
  }
}

function valuesOf({ bytes, values: { starts, lengths }, count }) {
  return Array.from({ length: count }, (_, n) =>
    bytes.toString('utf8', starts[n], starts[n] + lengths[n]),
  );
}

/** Seeks, and reads to the end. */
async function readFrom(source, start) {
  const [partition] = await source.partitions();
  await source.seek(partition, start);
  const result = { values: [], cursor: start, batches: 0 };
  for (let event; (event = await nextEvent(source)).kind !== 'end';) {
    for (const batch of event.batches ?? []) {
      expect([batch.from, batch.offsets[0]]).toEqual([result.cursor.offset, result.cursor.offset]);
      result.values = result.values.concat(valuesOf(batch));
      result.cursor = { ...START, offset: batch.to, fingerprint: batch.fingerprint };
      result.batches++;
    }
  }
  return result;
}

describe('a file', () => {
  test('is assigned, then read once sought, then ends', async () => {
    await writeFile(path, lines(0, 2));
    await symlink(path, join(folder, 'link'));
    const source = await opened(join(folder, 'link'));
    const partition = { topic: path, partition: 0 };

    expect(await nextEvent(source)).toEqual({ kind: 'assigned', partitions: [partition] });
    expect(await source.poll()).toEqual({ kind: 'idle' });
    await source.seek(partition, await source.locate(partition, 'earliest'));
    const [batch] = (await nextEvent(source)).batches;
    expect(batch).toMatchObject({ ...partition, from: 0, to: 2, count: 2 });
    expect(valuesOf(batch)).toEqual(records(0, 2));
    expect([...batch.offsets]).toEqual([0, 1]);
    expect([...batch.timestamps, ...batch.keys.lengths, ...batch.headers.lengths]).toEqual(
      Array(6).fill(-1),
    );
    expect(await nextEvent(source)).toEqual({ kind: 'end' });
    expect(source.endOffset(partition)).toBe(2);
  });

  test('goes on where it was after it grew, even if saved another way', async () => {
    await writeFile(path, lines(0, 100_000));
    const first = await readFrom(await opened(path), START);
    expect(first.batches).toBeGreaterThan(1);
    expect(first.values.join()).toBe(records(0, 100_000).join());
    expect((await readFrom(await opened(path), first.cursor)).values).toEqual([]);

    await writeFile(path, ENCODINGS['UTF-16BE'](lines(0, 100_002).replaceAll('\n', '\r\n')));
    expect((await readFrom(await opened(path), first.cursor)).values).toEqual(
      records(100_000, 100_002),
    );
  });

  test.each([
    ['is shorter', lines(0, 2), 'it now holds 2 records'],
    ['was edited', lines(0, 9).replace(':1', ':7'), 'its first 3 records are no longer the same'],
  ])('that %s is refused', async (_, content, how) => {
    await writeFile(path, lines(0, 3));
    const { cursor } = await readFrom(await opened(path), START);
    await writeFile(path, content);
    await expect(readFrom(await opened(path), cursor)).rejects.toMatchObject({
      reason: 'SourceChanged',
      message: expect.stringMatching(
        `changed since it was loaded: ${how}.*new name.*source.replay`,
      ),
    });
  });

  test('can be sought backwards, to an offset, or to its end', async () => {
    await writeFile(path, lines(0, 5));
    const source = await opened(path);
    const [partition] = await source.partitions();
    const { cursor } = await readFrom(source, START);
    const again = await readFrom(source, await source.locate(partition, { offset: 3 }));
    expect(again).toMatchObject({ values: records(3, 5), cursor });
    expect(await source.locate(partition, 'latest')).toEqual(cursor);
    await expect(source.locate(partition, { time: new Date(0) })).rejects.toThrow('have no times');
  });

  test('that is removed before it is read again fails cleanly', async () => {
    await writeFile(path, lines(0, 5));
    const source = await opened(path);
    await readFrom(source, START);
    await rm(path);
    await expect(readFrom(source, START)).rejects.toThrow('there is no such file');
  });

  test('passes on a record of up to 64 MiB, and stops at a larger one', async () => {
    const record = (bytes) => `{"a":"${'x'.repeat(bytes - 8)}"}\n`;
    await writeFile(path, record(2 ** 26));
    const { values } = await readFrom(await opened(path), START);
    expect(values.map((value) => value.length)).toEqual([2 ** 26]);

    await writeFile(path, lines(0, 2));
    await appendFile(path, record(2 ** 26 + 1));
    await expect(readFrom(await opened(path), START)).rejects.toThrow(
      /line 3: .*64Mi.*source.maxRecordSize/,
    );
  });

  test('that is missing, a folder or CSV is refused on opening', async () => {
    const refusal = (message) => ({
      reason: 'UnreadableInput',
      message: expect.stringContaining(message),
    });
    await expect(opened(path)).rejects.toMatchObject(refusal(`${path}: there is no such file`));
    await expect(opened(folder)).rejects.toMatchObject(refusal('it is a folder'));
    await writeFile(path, 'id,name\n1,a\n');
    await expect(opened(path)).rejects.toMatchObject(refusal('it seems to be CSV'));
  });
});

describe('a pipe', () => {
  function standardInput(content) {
    vi.spyOn(process, 'stdin', 'get').mockReturnValue(new PassThrough().end(content));
    return opened('-');
  }

  test('is idle while silent, and delivers each line as it is completed', async () => {
    execFileSync('mkfifo', [path]);
    const source = await opened(path);
    expect(await source.poll()).toEqual({ kind: 'idle' });

    const writer = await open(path, 'w');
    await writer.write('{"id":0}\r{"id"');
    const { partitions } = await nextEvent(source);
    await source.seek(partitions[0], START);
    expect(valuesOf((await nextEvent(source)).batches[0])).toEqual(records(0, 1));
    expect(await source.poll()).toEqual({ kind: 'idle' });
    await writer.write(':1}\n');
    expect(valuesOf((await nextEvent(source)).batches[0])).toEqual(records(1, 2));
    await writer.close();
    expect(await nextEvent(source)).toEqual({ kind: 'end' });
  });

  test('is named after its first record', async () => {
    const topicOf = async (content) => (await (await standardInput(content)).partitions())[0].topic;
    const topic = await topicOf(lines(0, 2));
    expect(topic).toMatch(/^stdin:[0-9a-f]{12}$/);
    expect(await topicOf(`\uFEFF[${records(0, 9)}]`)).toBe(topic);
    expect(await topicOf(lines(1, 2))).not.toBe(topic);
  });

  test('skips what was loaded, notices a change, and cannot go back', async () => {
    const source = await standardInput(lines(0, 3));
    const { cursor } = await readFrom(source, START);
    await expect(readFrom(source, START)).rejects.toThrow('a pipe can be read only once');
    expect((await readFrom(await standardInput(lines(0, 4)), cursor)).values).toEqual(
      records(3, 4),
    );
    await expect(
      readFrom(await standardInput(lines(0, 1) + lines(5, 9)), cursor),
    ).rejects.toMatchObject({
      reason: 'SourceChanged',
    });
  });

  test('that is empty ends with no records', async () => {
    expect((await readFrom(await standardInput(''), START)).values).toEqual([]);
  });
});
