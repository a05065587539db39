import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import type { ChangeIntake } from '../checkpoint/intakes.ts';
import type { Context } from '../context.ts';
import { BadRecord } from '../model/bad-record.ts';
import { columnOf, layOut } from '../spool/layout.ts';
import { SpoolFile } from '../spool/spool-file.ts';
import { ENVELOPE, internal } from '../transform/sql/metadata.ts';
import type { Pile, PiledChange } from './misfit-file.ts';

/** One attempt at judging an intake's changes, with those that it has ruled out so far. */
export class Sitting {
  readonly context: Context;
  readonly connection: DuckDBConnection;
  readonly intake: ChangeIntake;
  /** The changes that were refused before any SQL saw them. */
  readonly faults: SpoolFile;
  readonly #isOut: Uint8Array;
  readonly #slot = layOut(internal('slot'), ENVELOPE.slot);
  readonly #offset = layOut(internal('offset'), ENVELOPE.offset);
  readonly #reason = layOut(internal('reason'), 'string');
  readonly #detail = layOut(internal('detail'), 'string');

  constructor(context: Context, connection: DuckDBConnection, intake: ChangeIntake) {
    this.context = context;
    this.connection = connection;
    this.intake = intake;
    this.faults = new SpoolFile(this.newPath(), [
      this.#slot,
      this.#offset,
      this.#reason,
      this.#detail,
    ]);
    this.#isOut = new Uint8Array(intake.contents.file.turns);
  }

  /** It goes with the intake. */
  newPath(): string {
    return join(this.intake.contents.directory, randomUUID());
  }

  /** Visits the changes that are still in. One for which `visit` throws a `BadRecord` fails its message. */
  forEach(pile: Pile, visit: (change: PiledChange) => void): Promise<void> {
    return this.intake.contents.file.forEach(pile, (change) => {
      if (this.#isOut[change.turn]) return;
      try {
        visit(change);
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        this.#refuse(change, error);
      }
    });
  }

  refuseAll(pile: Pile, fault: BadRecord): Promise<void> {
    return this.forEach(pile, (change) => this.#refuse(change, fault));
  }

  ruleOut(turn: number): void {
    this.#isOut[turn] = 1;
  }

  #refuse({ turn, slot, offset }: PiledChange, { reason, message }: BadRecord): void {
    this.ruleOut(turn);
    columnOf(this.#slot).add(0).putInt32(slot);
    columnOf(this.#offset).add(0).putInt64(offset);
    columnOf(this.#reason).addLiteral(0, reason);
    columnOf(this.#detail).addLiteral(0, message);
    this.faults.keepRows(1);
  }
}
