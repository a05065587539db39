import pLimit from 'p-limit';
import { IcebergError } from '../errors.ts';
import type { Storage } from './storage.ts';

const CONCURRENT_LOOKUPS = 16;
/** For so many files a listing is cheaper than a request for each, unless their folder has far more. */
const LEAST_TO_LIST = 100;
const LISTED_PER_FILE = 5;

export async function missingFiles(storage: Storage, files: { path: string }[]): Promise<string[]> {
  const unseen = new Set(files.map(({ path }) => path));
  if (unseen.size >= LEAST_TO_LIST) await removeListed(storage, unseen);
  const paths = [...unseen];
  const exist = await pLimit(CONCURRENT_LOOKUPS).map(paths, (path) => storage.exists(path));
  return paths.filter((_, index) => !exist[index]);
}

/** A listing only shows that a file is there, so one that is refused or cut short does no harm. */
async function removeListed(storage: Storage, paths: Set<string>): Promise<void> {
  let allowance = LISTED_PER_FILE * paths.size;
  try {
    for await (const { location } of storage.list(commonFolder([...paths]))) {
      paths.delete(location);
      if (paths.size === 0 || --allowance === 0) return;
    }
  } catch (error) {
    if (!(error instanceof IcebergError)) throw error;
  }
}

function commonFolder(paths: string[]): string {
  const [first = '', last = ''] = [paths.sort()[0], paths.at(-1)];
  let length = 0;
  while (length < first.length && first[length] === last[length]) length++;
  return first.slice(0, first.lastIndexOf('/', length - 1));
}
