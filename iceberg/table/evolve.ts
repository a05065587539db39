import { setTimeout as sleep } from 'node:timers/promises';
import { type Catalog, checkWritable, type Table } from '../catalog/catalog.ts';
import { hasCode } from '../errors.ts';
import type { TableDeclaration } from '../spec/declaration.ts';
import { planEvolution } from './evolution/plan.ts';
import type { Report } from './evolution/report.ts';

const MAX_ATTEMPTS = 6;
const FIRST_WAIT_MS = 50;

export interface Evolution extends Report {
  table: Table;
}

/** Brings a table to what is declared in one commit, or changes nothing and says why. */
export async function evolveTable(
  catalog: Catalog,
  loaded: Table,
  declaration: TableDeclaration,
): Promise<Evolution> {
  let table = loaded;
  // If a commit's answer is lost and nothing is left to do, this is what it did.
  let sent: string[] = [];
  for (let attempt = 1; ; attempt++) {
    const { change, changes, refusals } = planEvolution(table.metadata, declaration);
    if (!change) return { table, changes: refusals.length > 0 ? [] : sent, refusals };
    checkWritable(table);
    try {
      return { table: await catalog.commit(table, change), changes, refusals };
    } catch (error) {
      if (!hasCode(error, 'CommitConflict', 'CommitUnknown') || attempt === MAX_ATTEMPTS)
        throw error;
      sent = changes;
    }
    await sleep(Math.random() * FIRST_WAIT_MS * 2 ** attempt);
    table = await catalog.loadTable(table.identifier);
  }
}
