import { readdirSync, utimesSync } from 'node:fs';
import { join } from 'node:path';

/** Makes every file below a folder ten days old, and so old enough for orphan removal. */
export function ageFiles(folder: string): void {
  const then = new Date(Date.now() - 10 * 86_400_000);
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' }))
    utimesSync(join(folder, name), then, then);
}
