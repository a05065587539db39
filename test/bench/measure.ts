import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { median } from './ratios.ts';

/** Loaded first into each measured process, which then reports on itself as it exits. */
const REPORTER = `import { writeSync } from 'node:fs';
process.on('exit', () => writeSync(3, JSON.stringify(process.resourceUsage())));`;

export const RUNS = Number(process.env.FRAZIL_BENCH_RUNS ?? 3);

export interface Cost {
  cpuSeconds: number;
  wallSeconds: number;
  peakMiB: number;
}

/** What a Node process costs from start to exit, with all its threads. */
export async function measure(args: string[], prefix: string[] = []): Promise<Cost> {
  const started = performance.now();
  const reporter = `data:text/javascript,${encodeURIComponent(REPORTER)}`;
  const [program, ...rest] = [...prefix, process.execPath];
  const child = spawn(program, [...rest, '--import', reporter, ...args], {
    env: { ...process.env, AWS_EC2_METADATA_DISABLED: 'true' },
    stdio: ['ignore', 'ignore', 'pipe', 'pipe'],
  });
  const [errors, report, [code]] = await Promise.all([
    text(child.stderr),
    text(child.stdio[3]),
    once(child, 'close'),
  ]);
  if (code !== 0) throw new Error(`${args.join(' ')} exited with ${code}:\n${errors}`);
  const usage = JSON.parse(report);
  return {
    cpuSeconds: (usage.userCPUTime + usage.systemCPUTime) / 1e6,
    wallSeconds: (performance.now() - started) / 1000,
    peakMiB: usage.maxRSS / 1024,
  };
}

/** The median of each figure. */
export function medians<T extends object>(results: T[]): T {
  const of = (key: string) => median(results.map((result) => result[key]));
  return Object.fromEntries(Object.keys(results[0]).map((key) => [key, of(key)])) as T;
}

export async function medianOf<T extends object>(runs: number, run: () => Promise<T>): Promise<T> {
  const results: T[] = [];
  while (results.length < runs) results.push(await run());
  return medians(results);
}

/** Runs rivals round by round, so that a slow spell of the machine falls on them all. */
export async function inTurns(rivals: [name: string, run: () => Promise<object>][]) {
  const results = rivals.map((): object[] => []);
  for (let round = 0; round < RUNS; round++) {
    for (const [index, [name, run]] of rivals.entries()) {
      results[index].push(await run());
      console.error(name, JSON.stringify(results[index].at(-1)));
    }
  }
  return results.map(medians);
}

/** Of a running process, on Linux. */
export function usageOf(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const mib = (field) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) / 1024;
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .split(') ')[1]
    .split(' ')
    .slice(11, 13)
    .map(Number);
  return { peakMiB: mib('VmHWM'), nowMiB: mib('VmRSS'), cpuSeconds: (user + system) / 100 };
}
