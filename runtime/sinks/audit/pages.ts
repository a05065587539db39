import { randomUUID } from 'node:crypto';
import { type Inspection, rowsOf } from './ledger-view.ts';

const PAGE_ROWS = 2048;

/** A query's rows in its order. Unlike a stream, it leaves the connection free between pages. */
export async function* inPages<Row>(inspection: Inspection, query: string): AsyncGenerator<Row> {
  const table = `"${randomUUID()}"`;
  await inspection.connection.run(`CREATE TABLE ${table} AS ${query}`);
  try {
    for (let first = 0; ; first += PAGE_ROWS) {
      const page = await rowsOf<Row>(
        inspection,
        `FROM ${table} WHERE rowid >= ${first} AND rowid < ${first + PAGE_ROWS} ORDER BY rowid`,
      );
      yield* page;
      if (page.length < PAGE_ROWS) return;
    }
  } finally {
    await inspection.connection.run(`DROP TABLE ${table}`);
  }
}
