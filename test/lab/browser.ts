import { chromium } from 'playwright-core';
import { run } from './support/process.ts';

/** The machine's own Chromium, or the one that FRAZIL_CHROMIUM names. */
export async function startBrowser() {
  const found = () => run({ program: 'sh', args: ['-c', 'command -v chromium'] });
  const executablePath = process.env.FRAZIL_CHROMIUM ?? (await found()).trim();
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
}
