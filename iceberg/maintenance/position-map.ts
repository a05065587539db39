/**
 * Tells where a rewrite has put each row. Sorting and partitioning keep no order, so rows are matched
 * by their keys or, where those repeat, by all that they hold: equal rows can stand for each other.
 */
import type { Table } from '../catalog/catalog.ts';
import { FILE, hashKeys, ROW, widthOf } from '../index/key-hashes.ts';
import { collectRun } from '../index/merge.ts';
import { BATCH_RECORDS, Records } from '../index/records.ts';
import type { Run } from '../index/run.ts';
import { withColumns } from '../parquet/columns-of-files.ts';
import { PositionSet } from '../parquet/position-set.ts';
import type { Workspace } from '../parquet/workspace.ts';
import type { DataFile } from '../spec/data-file.ts';
import type { Field, Schema } from '../spec/types.ts';
import { recordCountOf } from '../table/summary.ts';

const WIDTH = widthOf({ key: [] });
const BLOCKS_AT_ONCE = 1024;

export interface Rewritten {
  table: Table;
  /** What the rows were written with. */
  schema: Schema;
  outputs: DataFile[];
  /** Lends the query that they came from, with each row's origin among the inputs. */
  withSource(workspace: Workspace, use: (sql: string) => Promise<unknown>): Promise<unknown>;
}

export class PositionMap {
  readonly #outputs: DataFile[];
  /** Keyed by a row's place among the inputs. */
  readonly #moves: Run;

  private constructor(outputs: DataFile[], moves: Run) {
    this.#outputs = outputs;
    this.#moves = moves;
  }

  /** It is valid for as long as the workspace. */
  static async of(workspace: Workspace, rewritten: Rewritten): Promise<PositionMap> {
    const { schema, outputs } = rewritten;
    const key = schema.fields.filter(({ id }) => schema['identifier-field-ids']?.includes(id));
    const byKey = key.length > 0 ? await matchRows(workspace, rewritten, key) : undefined;
    const { moves } = byKey?.isUnique
      ? byKey
      : await matchRows(workspace, rewritten, schema.fields);
    const written = recordCountOf(outputs);
    if (moves.count !== written)
      throw new RangeError(`${written} rows were rewritten, but ${moves.count} were found again`);
    return new PositionMap(outputs, moves);
  }

  /** Takes positions for each input, and gives them for each output. A row that was not written is left out. */
  translate(inputs: PositionSet[]): PositionSet[] {
    const outputs = this.#outputs.map(({ recordCount }) => new PositionSet(recordCount));
    const batch = new Records(WIDTH);
    const flush = (): void =>
      this.#moves.search(batch.takeSorted(), (_wanted, _at, move, at) =>
        outputs[move[at + FILE] ?? 0]?.add(move[at + ROW] ?? 0),
      );
    inputs.forEach((positions, file) =>
      positions.forEach((row) => {
        addPlace(batch, file, row);
        if (batch.count === BATCH_RECORDS) flush();
      }),
    );
    flush();
    return outputs;
  }
}

/** Adds a record whose key is this place, after a word that spreads places evenly. */
function addPlace(batch: Records, file: number, row: number): number {
  const at = batch.add();
  const { words } = batch;
  words[at] = Math.imul(row ^ Math.imul(file, 0x85ebca6b), 0x9e3779b1);
  words[at + 1] = file;
  words[at + 2] = row;
  words[at + 3] = 0;
  return at;
}

async function matchRows(
  workspace: Workspace,
  rewritten: Rewritten,
  key: Field[],
): Promise<{ moves: Run; isUnique: boolean }> {
  const { table, outputs: files } = rewritten;
  const before = await collectRun(workspace, WIDTH, (take) =>
    rewritten.withSource(workspace, (rows) => hashKeys(workspace, { key, rows }, take)),
  );
  const after = await collectRun(workspace, WIDTH, (take) =>
    withColumns(workspace, { table, files, fields: key }, (rows) =>
      hashKeys(workspace, { key, rows }, take),
    ),
  );
  const taken = files.map(({ recordCount }) => new PositionSet(recordCount));
  let isUnique = true;
  const moves = await collectRun(workspace, WIDTH, (take) => {
    const batch = new Records(WIDTH);
    for (const inputs of before.batches(BLOCKS_AT_ONCE)) {
      let matchedAt = -1;
      after.search(inputs, (input, at, output, outputAt) => {
        const [file, row] = [output[outputAt + FILE] ?? 0, output[outputAt + ROW] ?? 0];
        if (at === matchedAt || taken[file]?.has(row)) return void (isUnique = false);
        matchedAt = at;
        taken[file]?.add(row);
        const moveAt = addPlace(batch, input[at + FILE] ?? 0, input[at + ROW] ?? 0);
        batch.words[moveAt + FILE] = file;
        batch.words[moveAt + ROW] = row;
      });
      if (batch.count >= BATCH_RECORDS / 2) take(batch.takeSorted());
    }
    take(batch.takeSorted());
  });
  before.delete();
  after.delete();
  return { moves, isUnique };
}
