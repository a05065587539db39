/** A build of Frazil, today's or the release's, and its command as a process. */
import { join } from 'node:path';
import { startChild } from '../../lab/support/process.ts';
import { builtCli, ROOT } from '../../support/built-cli.ts';
import { releaseCli, releaseFolder } from '../release.ts';

export interface Build {
  /** The tree, with the chart, the schemas and package.json. */
  root: string;
  cli: string;
}

export interface StartOptions {
  /** Without it, standard input stays open. */
  stdin?: string;
  env?: Record<string, string | undefined>;
  nodeArgs?: string[];
}

export const todaysBuild = (): Build => ({ root: ROOT, cli: builtCli() });

export async function releasedBuild(): Promise<Build> {
  return { root: await releaseFolder(), cli: await releaseCli() };
}

export function startFrazil(
  { cli }: Build,
  args: string[],
  { stdin, env, nodeArgs = [] }: StartOptions = {},
) {
  const { process: child, ended } = startChild(
    {
      program: process.env.FRAZIL_TEST_NODE ?? process.execPath,
      args: [...nodeArgs, cli, ...args],
      env: { NODE_COMPILE_CACHE: join(cli, '../../compiled'), ...env },
    },
    'pipe',
  );
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  if (stdin !== undefined) child.stdin.end(stdin);
  return {
    child,
    output,
    exited: ended.then(() => ({ code: child.exitCode, ...output })),
    /** The log's entries so far. */
    logs: () =>
      output.stderr
        .split('\n')
        .slice(0, -1)
        .filter((line) => line.startsWith('{'))
        .map((line) => JSON.parse(line)),
  };
}

export function runFrazil(build: Build, args: string[], options: StartOptions = {}) {
  return startFrazil(build, args, { stdin: '', ...options }).exited;
}

/** Runs a command that must succeed, and returns what it printed. */
export async function outputOf(build: Build, args: string[], options: StartOptions = {}) {
  const { code, stdout, stderr } = await runFrazil(build, args, options);
  if (code !== 0) throw new Error(`frazil ${args[0]} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** A record that is text goes as it is. */
export function jsonLines(records: (object | string)[]): string {
  return records
    .map((each) => `${typeof each === 'string' ? each : JSON.stringify(each)}\n`)
    .join('');
}
