import { randomUUID } from 'node:crypto';
import { rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import type { Layout } from '../spool/layout.ts';
import { SpoolFile } from '../spool/spool-file.ts';
import type { Routing } from '../transform/sql/routing.ts';
import { storeRouting } from '../transform/sql/stored-routing.ts';

/** A stretch of an intake's records, on local disk. */
export class Segment {
  readonly records: SpoolFile;
  readonly rejects: SpoolFile;
  readonly verdictsPath: string;
  /** Set once the verdicts are stored, in place of the records. */
  stored: { routing: Routing; size: number } | undefined;
  relayed: Promise<unknown> = Promise.resolve();

  constructor(directory: string, layouts: { records: Layout[]; rejects: Layout[] }) {
    const path = join(directory, randomUUID());
    this.records = new SpoolFile(`${path}.records`, layouts.records);
    this.rejects = new SpoolFile(`${path}.rejects`, layouts.rejects);
    this.verdictsPath = `${path}.verdicts`;
  }

  get size(): number {
    return (this.stored ?? this.records).size + this.rejects.size;
  }

  get isEmpty(): boolean {
    return this.records.rows + this.rejects.rows === 0;
  }

  finish(): void {
    this.records.finish();
    this.rejects.finish();
  }

  async store(connection: DuckDBConnection, routing: Routing): Promise<void> {
    await storeRouting(connection, routing, this.verdictsPath);
    this.stored = { routing, size: (await stat(this.verdictsPath)).size };
    await rm(this.records.path);
  }

  async discard(): Promise<void> {
    this.records.close();
    this.rejects.close();
    const paths = [this.records.path, this.rejects.path, this.verdictsPath];
    await Promise.all(paths.map((path) => rm(path, { force: true })));
  }
}
