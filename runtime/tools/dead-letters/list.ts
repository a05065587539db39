import { quoteString } from '../../../iceberg/parquet/sql.ts';
import type { Subject } from '../../config/options.ts';
import { rowsOf } from '../../sinks/audit/ledger-view.ts';
import { findLetters, LETTERS, originalTopic } from '../../sources/dead-letters/pending.ts';
import { inspect } from '../inspection.ts';

export interface Letter {
  topic: string;
  partition: number;
  offset: number;
  failedAt: string;
  reason: string;
  detail: string;
  value?: Uint8Array | null;
}

export interface LetterFilter {
  reason?: string | undefined;
  limit: number;
  values?: boolean | undefined;
}

/** The earliest of those that have not been replayed, and how many there are. */
export function listLetters(
  subject: Subject,
  { reason, limit, values }: LetterFilter,
): Promise<{ count: number; letters: Letter[] }> {
  return inspect(subject, async (inspection) => {
    if (inspection.deadLetters === undefined) return { count: 0, letters: [] };
    await findLetters(inspection);
    const chosen = `${LETTERS} WHERE is_pending${reason === undefined ? '' : ` AND lower(reason) = lower(${quoteString(reason)})`}`;
    const [total] = await rowsOf<{ count: number }>(
      inspection,
      `SELECT count(*)::DOUBLE AS count FROM ${chosen}`,
    );
    const letters = await rowsOf<Letter>(
      inspection,
      `SELECT topic, "partition", "offset"::DOUBLE AS "offset",
         strftime(failed_at, '%Y-%m-%dT%H:%M:%SZ') AS "failedAt", reason, detail${values ? ', value' : ''}
       FROM ${chosen} ORDER BY failed_at, topic, "partition", "offset" LIMIT ${limit}`,
    );
    return {
      count: total?.count ?? 0,
      letters: letters.map((letter) => ({ ...letter, topic: originalTopic(letter.topic) })),
    };
  });
}
