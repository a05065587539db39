/** The memory and disk of the commands that may run in a pipeline's pod, beside its ingestion. */
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { DISK_VARIABLES } from '../../crds/pipeline-disk.ts';
import { diskRoom } from '../spool/disk.ts';
import { CONTAINER_BYTES } from '../transform/engine/allowance.ts';

const MIB = 2 ** 20;
const QUERY_BYTES = { least: 128 * MIB, unconfined: 1024 * MIB, perThread: 128 * MIB };
const QUERY_SHARE = 1 / 8;
/** Ingestion can grow by this much between two looks. */
const HEADROOM = { least: 96 * MIB, share: 0.1 };
/** Less than this, beside the command's own, is a shell and no pipeline. */
const NEIGHBOUR_BYTES = 32 * MIB;
const WATCH_MS = 20;

/** For DuckDB, which spills what does not fit. */
export function querySettings(
  bytes: number | undefined,
  spillBytes?: number,
): Record<string, string> {
  const { least, unconfined, perThread } = QUERY_BYTES;
  const limit =
    bytes ?? (CONTAINER_BYTES ? Math.max(least, QUERY_SHARE * CONTAINER_BYTES) : unconfined);
  return {
    memory_limit: `${Math.floor(limit)}B`,
    threads: String(Math.max(1, Math.min(availableParallelism(), Math.floor(limit / perThread)))),
    enable_external_file_cache: 'false',
    ...(Number.isFinite(spillBytes) && {
      max_temp_directory_size: `${Math.floor(spillBytes ?? 0)}B`,
    }),
  };
}

/** In a pod, half of what its pipeline leaves. */
export function queryDiskBytes(): number {
  if (process.env[DISK_VARIABLES.requests] === undefined) return diskRoom();
  const held = bytesIn(tmpdir());
  return Math.max(0, diskRoom(held) - held) / 2;
}

function bytesIn(path: string): number {
  try {
    const stats = statSync(path);
    if (!stats.isDirectory()) return 512 * stats.blocks;
    return readdirSync(path).reduce((sum, name) => sum + bytesIn(join(path, name)), 0);
  } catch {
    return 0;
  }
}

/** Calls back if this process shares a container that is about to run out of memory, and so be killed whole. */
export function watchContainerMemory(onShortage: (limitBytes: number) => void): void {
  const [limit, read] = [CONTAINER_BYTES, CONTAINER_BYTES && usageReader()];
  if (!limit || !read) return;
  // Where the kernel kills one process, it is then this one.
  attempt(() => writeFileSync('/proc/self/oom_score_adj', '1000'));
  const check = (): void => {
    const used = read() ?? 0;
    const isShort = limit - used < Math.max(HEADROOM.least, HEADROOM.share * limit);
    if (isShort && used - ownBytes() > NEIGHBOUR_BYTES) onShortage(limit);
  };
  setInterval(check, WATCH_MS).unref();
  check();
}

function ownBytes(): number {
  return 1024 * Number(/RssAnon:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]);
}

/** Of the memory that the kernel cannot take back, which leaves out the cache of files. */
function usageReader(): (() => number | undefined) | undefined {
  const groups = attempt(() => readFileSync('/proc/self/cgroup', 'utf8')) ?? '';
  const [v1, v2] = [/:memory:(.*)/.exec(groups)?.[1], /^0::(.*)/m.exec(groups)?.[1]];
  const folders = v1 === undefined ? [v2 ?? '', ''] : [`memory${v1}`, 'memory'];
  const usageIn = (folder: string): number | undefined =>
    attempt(() => {
      const stat = readFileSync(join('/sys/fs/cgroup', folder, 'memory.stat'), 'utf8');
      const figures = stat.matchAll(
        v1 === undefined ? /^(?:anon|shmem) (\d+)/gm : /^total_(?:rss|shmem) (\d+)/gm,
      );
      return [...figures].reduce((sum, [, bytes]) => sum + Number(bytes), 0);
    });
  const folder = folders.find((each) => usageIn(each) !== undefined);
  return folder === undefined ? undefined : () => usageIn(folder);
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
