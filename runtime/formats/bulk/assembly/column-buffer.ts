import { takeLevels, takeValues } from './host';

const RUN_BYTES: usize = 8;
/** For a run, and for a value of fixed width. */
const ENTRY_BYTES: usize = RUN_BYTES + 8;
const NO_LEVELS = -1;

/** Holds a column's entries until they are taken. Values grow up from its start, and runs of levels down from its end. */
@unmanaged
export class ColumnBuffer {
  // These four are kept and reverted as one vector.
  values: usize = 0;
  runs: usize = 0;
  /** Of the open run, with the repetition level in the high half. */
  levels: i32 = NO_LEVELS;
  entries: i32 = 0;
  kept: v128 = i32x4.splat(0);
  start: usize = 0;
  end: usize = 0;

  /** False if there is no room. */
  add(repetition: i32, definition: i32): bool {
    if (this.values + ENTRY_BYTES > this.runs) return false;
    const levels = (repetition << 16) | definition;
    if (levels !== this.levels) this.openRun(levels);
    this.entries++;
    return true;
  }

  putInt32(value: i32): void {
    store<i32>(this.values, value);
    this.values += 4;
  }

  putInt64(value: i64): void {
    store<i64>(this.values, value);
    this.values += 8;
  }

  keep(): void {
    this.kept = v128.load(changetype<usize>(this));
  }

  /** Hands over what was kept, and forgets the rest. */
  drain(index: i32): void {
    v128.store(changetype<usize>(this), this.kept);
    for (let run = this.end - RUN_BYTES; run >= this.runs; run -= RUN_BYTES)
      giveRun(index, load<i32>(run), load<i32>(run, 4));
    giveRun(index, this.levels, this.entries);
    if (this.values > this.start) takeValues(index, this.start, this.values);
    this.clear();
  }

  clear(): void {
    this.values = this.start;
    this.runs = this.end;
    this.levels = NO_LEVELS;
    this.entries = 0;
    this.keep();
  }

  private openRun(levels: i32): void {
    this.runs -= RUN_BYTES;
    store<i32>(this.runs, this.levels);
    store<i32>(this.runs, this.entries, 4);
    this.levels = levels;
    this.entries = 0;
  }
}

function giveRun(column: i32, levels: i32, entries: i32): void {
  if (entries > 0) takeLevels(column, levels >> 16, levels & 0xffff, entries);
}

/** The buffers lie side by side, in the order of their columns. */
export function columnAfter(column: ColumnBuffer, count: i32): ColumnBuffer {
  return changetype<ColumnBuffer>(changetype<usize>(column) + count * offsetof<ColumnBuffer>());
}
