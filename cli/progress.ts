/** One line on a terminal that says what a long command is doing. */
import type { Progress } from '../runtime/model/progress.ts';

const EVERY_MS = 250;
const ERASE_LINE = '\r\x1b[K';

let isShown = false;

/** Before anything else is printed. */
export function eraseProgress(): void {
  if (isShown) process.stderr.write(ERASE_LINE);
  isShown = false;
}

/** @param printable makes text safe for a terminal */
export async function withProgress<T>(
  printable: (text: string) => string,
  work: (progress: Progress) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY || process.env.TERM === 'dumb') return work(() => undefined);
  const started = performance.now();
  let describe = (): string => '';
  const timer = setInterval(() => {
    const step = describe();
    eraseProgress();
    if (step === '') return;
    const line = `${Math.floor((performance.now() - started) / 1000)} s: ${printable(step)}`;
    stderr.write(line.slice(0, (stderr.columns || 80) - 1));
    isShown = true;
  }, EVERY_MS).unref();
  try {
    return await work((next) => (describe = next));
  } finally {
    clearInterval(timer);
    eraseProgress();
  }
}
