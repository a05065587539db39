import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { type Command, startChild, tail } from './process.ts';

export interface JsonLinesProcess {
  call<Result>(command: string, parameters?: object): Promise<Result>;
  stop(): Promise<void>;
}

/**
 * Starts a process that answers each line `{command, ...parameters}` with one line, `{result}` or
 * `{error}`, in order. It first prints one such line unasked, once it is ready.
 */
export async function startJsonLines(name: string, command: Command): Promise<JsonLinesProcess> {
  const child = startChild(command, 'pipe');
  let log = '';
  child.process.stderr?.setEncoding('utf8').on('data', (text) => (log = tail(log + text) + '\n'));
  const lines = createInterface(child.process.stdout as Readable)[Symbol.asyncIterator]();

  async function nextResult<Result>(): Promise<Result> {
    const line = await lines.next();
    if (line.done) throw new Error(`${name} ${await child.ended}. Its log ends:\n${log}`);
    const { result, error } = JSON.parse(line.value);
    if (error !== undefined) throw new Error(`${name}: ${error}`);
    return result;
  }

  await nextResult();
  return {
    call(command, parameters) {
      child.process.stdin?.write(`${JSON.stringify({ command, ...parameters }, keepExact)}\n`);
      return nextResult();
    },
    stop: () => child.stop(),
  };
}

/** Sends as text the numbers that JSON would refuse or change. */
function keepExact(_key: string, value: unknown): unknown {
  if (Object.is(value, -0)) return '-0';
  const inexact = typeof value === 'bigint' || (typeof value === 'number' && !isFinite(value));
  return inexact ? String(value) : value;
}
