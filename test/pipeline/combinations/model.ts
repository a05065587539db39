/** A random history of changes, and what each sink should hold after it. */
import type { Random } from '../../support/random.ts';

export const BAD_WORD = 'darn';
const IDS = 24;
const START_SECONDS = 1_750_000_000;

export const sourceTableOf = (id: number) => (id % 2 === 0 ? 'even' : 'odd');

/** Two rounds. The second has a new column, and a change that is long overdue. */
export function historyOf(random: Random, length = 160) {
  const rows = new Map();
  const changes = [];
  let serial = 0;
  const write = (id: number, round: number, isLate = false) => {
    const after = {
      ...{ id, serial: ++serial, name: id % 7 === 3 ? `${BAD_WORD} it` : `item ${id}` },
      tags: ['a', 'b', 'c'].slice(0, 1 + random.below(3)).join(),
      seconds: START_SECONDS + (isLate ? -3600 : serial),
      ...(round === 1 && { note: `note ${serial}` }),
    };
    const before = rows.get(id);
    changes.push({ op: before ? 'update' : 'insert', id, before, after, round, isLate });
    rows.set(id, after);
  };
  for (const round of [0, 1]) {
    for (let step = 0; step < length; step++) {
      const [id, luck, last] = [1 + random.below(IDS), random.fraction(), changes.at(-1)];
      if (luck < 0.1 && last?.after && !last.isLate) changes.push({ ...last, round });
      else if (luck < 0.3 && rows.has(id)) {
        changes.push({ op: 'delete', id, before: rows.get(id), round });
        rows.delete(id);
      } else write(id, round);
    }
    changes.push({ op: 'garbage', round });
  }
  write(IDS + 2, 1, true);
  return changes;
}

export function isWanted(id: number, { filter, wordList }) {
  return !(filter && id % 5 === 0) && !(wordList && id % 7 === 3);
}

/** The changes that reach the sinks, each with the rows that it gives. */
function passing(history, choice) {
  const seen = new Set();
  return history.flatMap(({ op, id, after, isLate }) => {
    if (op === 'garbage' || !isWanted(id, choice) || (isLate && choice.eventTime)) return [];
    if (op === 'delete') return { op, id, rows: [] };
    if (choice.deduplicate && seen.has(after.serial)) return [];
    seen.add(after.serial);
    const rows = choice.unnest ? after.tags.split(',').map((tag) => ({ ...after, tag })) : [after];
    return { op, id, rows };
  });
}

export function expectedOf(history, choice) {
  const changes = passing(history, choice);
  const latest = new Map(changes.map(({ id, rows }) => [id, rows.slice(-1)]));
  return {
    changes,
    append: changes.flatMap(({ rows }) => rows),
    upsert: [...latest.values()].flat(),
  };
}
