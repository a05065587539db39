import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { DuckDBConnection, DuckDBMaterializedResult, DuckDBValue } from '@duckdb/node-api';
import { isOutOfMemory } from '../errors.ts';

/** One write's connection and local folder. */
export class Workspace {
  readonly connection: DuckDBConnection;
  readonly signal: AbortSignal;
  readonly #directory: string;
  #pathCount = 0;

  constructor(connection: DuckDBConnection, directory: string, signal: AbortSignal) {
    this.connection = connection;
    this.#directory = directory;
    this.signal = signal;
  }

  /** A path that nothing has used yet. */
  newPath(): string {
    return join(this.#directory, String(this.#pathCount++));
  }

  async newFolder(): Promise<string> {
    const path = this.newPath();
    await mkdir(path);
    return path;
  }

  async rows(sql: string): Promise<DuckDBValue[][]> {
    return (await this.run(sql)).getRows();
  }

  /** Runs a statement, and interrupts it when the write is aborted. */
  async run(sql: string): Promise<DuckDBMaterializedResult> {
    this.signal.throwIfAborted();
    // DuckDB forgets an interrupt that comes before the statement has started.
    let repeat: NodeJS.Timeout | undefined;
    const interrupt = (): void => {
      repeat = setInterval(() => this.connection.interrupt(), 10);
    };
    this.signal.addEventListener('abort', interrupt);
    try {
      return await this.connection.run(sql);
    } catch (error) {
      this.signal.throwIfAborted();
      throw error;
    } finally {
      clearInterval(repeat);
      this.signal.removeEventListener('abort', interrupt);
    }
  }
}

/** Lends a workspace in a new folder, which goes afterwards with all that is left in it. */
export async function withWorkspace<T>(
  {
    connection,
    scratchDirectory,
    signal = new AbortController().signal,
  }: { connection: DuckDBConnection; scratchDirectory: string; signal?: AbortSignal },
  work: (workspace: Workspace) => Promise<T>,
): Promise<T> {
  await mkdir(scratchDirectory, { recursive: true });
  const directory = await mkdtemp(join(resolve(scratchDirectory), 'write-'));
  try {
    return await work(new Workspace(connection, directory, signal));
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

/** Gives nothing if DuckDB reached its memory limit, for a caller that has a more frugal way. */
export async function unlessOutOfMemory<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isOutOfMemory(error)) return undefined;
    throw error;
  }
}
