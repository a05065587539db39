import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { cached, exclusively, isRunning } from './cache.ts';
import { freePort } from './ports.ts';
import { run, type Scratch, scratchFolder, startChild, startServer } from './process.ts';

const node = (script: string) => ({ program: process.execPath, args: ['-e', script] });
const withLab = (script: string) => ({
  program: process.execPath,
  args: ['--import', 'tsx', '--input-type=module', '-e', script],
  cwd: import.meta.dirname,
});

let folder: Scratch;
beforeEach(async () => {
  folder = await scratchFolder('support');
  vi.stubEnv('FRAZIL_LAB_CACHE', folder.path);
});
afterEach(async () => {
  vi.unstubAllEnvs();
  await folder.remove();
});

describe('the cache', () => {
  test('installs once when several processes ask at once', async () => {
    const installer = withLab(`
      import { setTimeout } from 'node:timers/promises';
      import { cached } from './cache.ts';
      await cached('tool', 1, () => setTimeout(500).then(() => console.log('installed')));`);
    const outputs = await Promise.all([1, 2, 3].map(() => run(installer)));
    expect(outputs.join('')).toBe('installed\n');
  });

  test('installs again when the definition changes', async () => {
    const install = vi.fn((draft: string) => writeFile(join(draft, 'tool'), ''));
    for (const version of [1, 1, 2]) await cached('tool', { version }, install);
    expect(install).toHaveBeenCalledTimes(2);
  });

  test('keeps nothing of a failed install', async () => {
    const install = () => Promise.reject(new Error('refused'));
    await expect(cached('tool', 1, install)).rejects.toThrow('refused');
    expect(await readdir(folder.path)).toEqual([]);
  });

  test('takes over the lock of a dead process', async () => {
    const deadPid = await run(node('console.log(process.pid)'));
    await symlink(deadPid.trim(), join(folder.path, 'tool.lock'));
    expect(await exclusively('tool', async () => 'ran')).toBe('ran');
  });
});

test('no port is given out twice, even before anything listens on it', async () => {
  // Without claims, 600 random ports out of 21,000 would all but surely hold a repeat.
  const ports = [];
  for (let count = 0; count < 600; count++) ports.push(await freePort());
  expect(new Set(ports).size).toBe(600);
});

test('a failed start shows the end of the log', async () => {
  const command = node('console.error("no licence"); process.exit(3)');
  const start = startServer({ name: 'server', command, folder: folder.path, isReady: () => false });
  await expect(start).rejects.toThrow(/server exited with 3.*no licence/s);
});

test('a missing program is named', async () => {
  await expect(run({ program: 'frazil-absent', args: [] })).rejects.toThrow(
    'frazil-absent could not start',
  );
});

test('a server and its folder go when the suite is killed', async () => {
  const suite = startChild(
    withLab(`
      import { scratchFolder, startChild } from './process.ts';
      const { path } = await scratchFolder('orphan');
      const server = startChild({ program: 'sleep', args: ['600'] }, 'ignore');
      console.log(JSON.stringify({ path, pid: server.process.pid }));`),
    ['ignore', 'pipe', 'inherit'],
  );
  const [line] = await once(suite.process.stdout as Readable, 'data');
  const { path, pid } = JSON.parse(String(line));
  const remains = () => [isRunning(pid), existsSync(path)];
  expect(remains()).toEqual([true, true]);
  await suite.stop('SIGKILL');
  await expect.poll(remains, { timeout: 30_000 }).toEqual([false, false]);
});
