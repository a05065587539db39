import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const START_TIMEOUT_MS = 180_000;

export interface Command {
  program: string;
  args: string[];
  cwd?: string;
  /** Added to this process's environment. An undefined value removes the variable. */
  env?: Record<string, string | undefined>;
}

export interface Child {
  process: ChildProcess;
  /** Says how the process ended. Never rejects. */
  ended: Promise<string>;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

/** Starts a process that cannot outlive this one. */
export function startChild({ program, args, cwd, env }: Command, stdio: StdioOptions): Child {
  const child = spawn(program, args, {
    cwd,
    stdio,
    env: { ...process.env, AWS_EC2_METADATA_DISABLED: 'true', ...env },
  });
  const ended = new Promise<string>((resolve) => {
    child.once('error', (error) => resolve(`could not start (${error.message})`));
    child.once('close', (code, signal) => resolve(`exited with ${code ?? signal}`));
  });
  // A write to a dead child is reported through `ended`.
  child.stdin?.on('error', () => {});
  if (child.pid !== undefined) child.once('exit', ifOrphaned('kill -9 "$1"', String(child.pid)));
  return {
    process: child,
    ended,
    async stop(signal = 'SIGKILL') {
      child.kill(signal);
      await ended;
    },
  };
}

/**
 * Runs a shell command if this process dies before it calls the function returned. Exit handlers
 * miss SIGKILL; a shell that waits on a pipe from us sees that pipe close however we die.
 */
function ifOrphaned(script: string, argument: string): () => void {
  const watcher = spawn('sh', ['-c', `read -r _ || { ${script}; }`, 'sh', argument], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  watcher.unref();
  watcher.stdin.on('error', () => {});
  return () => void watcher.stdin.end('\n');
}

export interface Result {
  code: number;
  stdout: string;
  stderr: string;
}

export interface ExecuteOptions {
  stdin?: string;
  /** With false, an exit code other than 0 is returned, not thrown. */
  check?: boolean;
}

/** Runs a command to its end. */
export async function execute(
  command: Command,
  { stdin = '', check = true }: ExecuteOptions = {},
): Promise<Result> {
  const child = startChild(command, 'pipe');
  let stdout = '';
  let stderr = '';
  child.process.stdout?.setEncoding('utf8').on('data', (text) => (stdout += text));
  child.process.stderr?.setEncoding('utf8').on('data', (text) => (stderr += text));
  child.process.stdin?.end(stdin);
  const outcome = await child.ended;
  const code = child.process.exitCode ?? -1;
  if (code === 0 || (code > 0 && !check)) return { code, stdout, stderr };
  throw new Error(`${command.program} ${outcome}:\n${tail(stdout)}\n${tail(stderr)}`);
}

/** Runs a command that must succeed, and returns what it printed. */
export async function run(command: Command, stdin = ''): Promise<string> {
  return (await execute(command, { stdin })).stdout;
}

export interface Scratch {
  path: string;
  remove(): Promise<void>;
}

/** A temporary folder that goes, at the latest, just after this process does. */
export async function scratchFolder(name: string): Promise<Scratch> {
  const path = await mkdtemp(join(tmpdir(), `frazil-lab-${name}-`));
  const release = ifOrphaned('sleep 1; rm -rf "$1"', path);
  return {
    path,
    async remove() {
      await rm(path, { recursive: true, force: true, maxRetries: 3 });
      release();
    },
  };
}

export interface ServerOptions {
  name: string;
  command: Command;
  /** Where the log goes. */
  folder: string;
  /** Polled until it gives true; a rejection counts as false. */
  isReady(log: () => string): Promise<boolean> | boolean;
}

/** Starts a server and waits for it. A failed start shows the end of its log. */
export async function startServer(options: ServerOptions): Promise<Child & { logTail(): string }> {
  const logPath = join(options.folder, `${options.name}.log`);
  const log = () => readFileSync(logPath, 'utf8');
  const output = openSync(logPath, 'w');
  const child = startChild(options.command, ['ignore', output, output]);
  closeSync(output);

  let failure: string | undefined;
  void child.ended.then((outcome) => (failure ??= outcome));
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (failure === undefined) {
    if (await Promise.resolve(options.isReady(log)).catch(() => false))
      return { ...child, logTail: () => tail(log()) };
    if (Date.now() > deadline) failure = `was not ready after ${START_TIMEOUT_MS / 1000} s`;
    await sleep(100);
  }
  await child.stop();
  throw new Error(`${options.name} ${failure}. Its log ends:\n${tail(log())}`);
}

export const tail = (text: string) => text.trimEnd().split('\n').slice(-40).join('\n');
