import pLimit from 'p-limit';
import type { Storage } from './storage.ts';

const CONCURRENT_LOOKUPS = 16;

export async function missingFiles(storage: Storage, files: { path: string }[]): Promise<string[]> {
  const paths = files.map(({ path }) => path);
  const exist = await pLimit(CONCURRENT_LOOKUPS).map(paths, (path) => storage.exists(path));
  return paths.filter((_, index) => !exist[index]);
}
