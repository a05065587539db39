/** As PID 1 of a container, a process gets only the signals that it listens for. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { builtCli } from '../support/built-cli.ts';
import { sabotage } from '../support/sabotage.ts';
import { catalog, pipeline, sink, table, toYaml } from '../support/specs.ts';
import { scratchFolder, stream } from '../support/workspace.ts';

const SPECS = [table('events', { id: 'int' }), pipeline({ sinks: [sink('events')] })];
const moduleUrl = (source) => `data:text/javascript,${encodeURIComponent(source)}`;

/** Stops the loading of the command's modules until there is a file TMPDIR/go. */
const HOLD_MODULES = moduleUrl(`
  (await import('node:module')).register(${JSON.stringify(
    moduleUrl(`
      import { existsSync, writeSync } from 'node:fs';
      export async function load(url, context, next) {
        if (url.endsWith('/cli/program.js')) {
          writeSync(2, 'held');
          while (!existsSync(process.env.TMPDIR + '/go')) await new Promise((go) => setTimeout(go, 10));
        }
        return next(url, context);
      }`),
  )});`);

function startAsInit(args, { env = {}, nodeArgs = [], folder = scratchFolder() } = {}) {
  const scratch = join(folder, 'scratch');
  mkdirSync(scratch, { recursive: true });
  const warehouse = join(folder, 'warehouse');
  writeFileSync(
    join(folder, 'spec.yaml'),
    toYaml([catalog({ type: 'hadoop', warehouse }), ...SPECS]),
  );
  const sandbox = [
    '--dev-bind',
    '/',
    '/',
    '--unshare-pid',
    '--as-pid-1',
    '--unshare-net',
    '--die-with-parent',
  ];
  const child = spawn('bwrap', [...sandbox, process.execPath, ...nodeArgs, builtCli(), ...args], {
    cwd: folder,
    env: { ...process.env, TMPDIR: scratch, ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  child.stderr.on('data', (text) => (output += text));
  return {
    scratch,
    code: once(child, 'close').then(([code]) => code),
    /** Sends the signal once the process has printed the text. */
    async signal(name, text) {
      await vi.waitUntil(() => output.includes(text), { timeout: 60_000 });
      process.kill(
        Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8')),
        name,
      );
    },
  };
}

test.each([
  ['run', 'SIGTERM', 143],
  ['operator', 'SIGINT', 130],
])('%s ends on a %s that comes before its modules have loaded', async (command, signal, code) => {
  const init = startAsInit([command], { nodeArgs: ['--import', HOLD_MODULES] });
  await init.signal(signal, 'held');
  expect(await init.code).toBe(code);
});

test('a command would go on if it did not listen from the start', async () => {
  const env = sabotage({ 'cli/signals.ts': { exitOnSignals: () => undefined } });
  const init = startAsInit(['--version'], { env, nodeArgs: ['--import', HOLD_MODULES] });
  await init.signal('SIGTERM', 'held');
  writeFileSync(join(init.scratch, 'go'), '');
  expect(await init.code).toBe(0);
});

test('run still finishes its work on the first signal, once it has started', async () => {
  const init = startAsInit(['run', '-f', 'spec.yaml', '--input', '-', '--listen', '0']);
  await init.signal('SIGTERM', 'serving metrics');
  expect(await init.code).toBe(0);
});

test.each([
  ['ends within a query, and leaves the table whole and no scratch files', false],
  ['would leave scratch files if it did not remove them', true],
])('maintain %s', async (_, isBroken) => {
  const folder = scratchFolder();
  const send = stream(SPECS, folder);
  await send([{ id: 1 }]);
  const run = await send([{ id: 2 }]);
  const endless = ({ connection }) => {
    setTimeout(() => console.error('compacting'), 100);
    return connection.run('SELECT sum(hash(range)) FROM range(1e15::BIGINT)');
  };
  const env = sabotage({
    'iceberg/parquet/writer.ts': { writeDataFiles: endless },
    ...(isBroken && { 'runtime/transform/engine/scratch.ts': { removeAtExit: () => undefined } }),
  });
  const init = startAsInit(['maintain', '-f', 'spec.yaml', '--termination-log', 'result'], {
    env,
    folder,
  });
  await init.signal('SIGTERM', 'compacting');
  expect(await init.code).toBe(143);
  expect(readdirSync(init.scratch)).toHaveLength(isBroken ? 1 : 0);
  expect(readFileSync(join(folder, 'result'), 'utf8')).toBe('stopped before it had finished');
  expect(await run.column('SELECT id FROM db.events ORDER BY 1')).toEqual([1, 2]);
});
