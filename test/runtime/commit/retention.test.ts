import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test } from 'vitest';
import { CheckpointBuffer } from '../../../runtime/buffer/checkpoint-buffer.ts';
import { Schedule } from '../../../runtime/commit/schedule.ts';
import { pipeline, sink, table } from '../../support/specs.ts';
import { ingest } from '../../support/workspace.ts';

/** Not a spy, which would itself keep what it is given. */
function patch(owner, name, replacement) {
  const original = owner[name];
  owner[name] = replacement;
  onTestFinished(() => void (owner[name] = original));
}

test('a running pipeline keeps nothing of the buffers that it committed long ago', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const [buffers, open] = [[], CheckpointBuffer.open];
  let mostKept = 0;
  patch(Schedule.prototype, 'isFull', () => true);
  patch(CheckpointBuffer, 'open', async (...args) => {
    await nextTurn();
    collect();
    mostKept = Math.max(mostKept, buffers.filter((each) => each.deref()).length);
    const buffer = await open(...args);
    buffers.push(new WeakRef(buffer));
    return buffer;
  });
  const records = Array.from({ length: 100 }, () => ({ body: 'a'.repeat(100_000) }));
  await ingest([table('t', { body: 'string' }), pipeline({ sinks: [sink('t')] })], records);
  expect(buffers.length).toBeGreaterThan(8);
  expect(mostKept).toBeLessThan(5);
});
