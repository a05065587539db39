import { join } from 'node:path';
import { cached } from './support/cache.ts';
import { run } from './support/process.ts';

/** Unpacked from the system's package, since installing that would start a server. */
export async function promtool(): Promise<string> {
  const script =
    'apt-get download promtool 2>/dev/null || apt-get download prometheus; dpkg-deb -x *.deb . && rm *.deb';
  const folder = await cached('promtool', script, async (cwd) => {
    await run({ program: 'sh', args: ['-c', script], cwd });
  });
  return join(folder, 'usr/bin/promtool');
}
