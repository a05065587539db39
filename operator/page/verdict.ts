/** The one answer to "is it well?", and to the figures that the list and a pipeline's screen share. */
import type { Overview, Verdict } from './board.ts';
import { ago, counted, seconds, sum } from './figures.ts';

/** A loss stays in the accounts for good, and in the verdict for this long. */
const LOSS_SHOWN_MS = 24 * 3_600_000;
const BEHIND = { leastMs: 5 * 60_000, intervals: 3 };

/** Undefined until a pod has counted them, unless there never was one. */
export function pendingLetters({ survey, figures }: Overview): number | undefined {
  if (!survey?.deadLetters) return figures.deadLetters === 0 ? 0 : undefined;
  // Those that have come since cannot have been replayed unseen.
  const surveyed =
    survey.outcomes && (survey.outcomes.dead_lettered ?? 0) + (survey.replayed?.dead_lettered ?? 0);
  const since = surveyed === undefined ? 0 : Math.max(0, (figures.deadLetters ?? 0) - surveyed);
  return sum(Object.values(survey.deadLetters)) + since;
}

/** A replay of dead letters writes records that no pod hears of until its next checkpoint. */
export function recordsWritten({ survey, figures }: Overview): number | undefined {
  const surveyed = survey?.outcomes && sum([survey.outcomes.written, survey.replayed?.written]);
  return surveyed === undefined
    ? figures.recordsWritten
    : Math.max(surveyed, figures.recordsWritten ?? 0);
}

type Check = (overview: Overview) => Verdict | undefined;

const bad = (reason: string, message: string): Verdict => ({ health: 'bad', reason, message });
const busy = (reason: string, message: string): Verdict => ({ health: 'busy', reason, message });

const CHECKS: Check[] = [
  ({ condition }) => (condition.health === 'good' ? undefined : condition),
  ({ survey }) => survey?.faults?.map((fault) => bad('AuditFailed', fault))[0],
  ({ survey: { lostAt, outcomes: { lost = 0 } = {} } = {} }) => {
    if (lostAt === undefined || Date.now() - lostAt > LOSS_SHOWN_MS) return undefined;
    const loss = lost > 0 ? `${counted(lost, 'record')} left Kafka unread` : 'a log was cut back';
    return bad('RecordsLost', `${loss}; the last loss was ${ago(lostAt)}`);
  },
  (overview) => {
    const { written, dead_lettered: dead } = overview.outcomeRates ?? {};
    if (!dead || written || !pendingLetters(overview)) return undefined;
    return bad(
      'OnlyBadRecords',
      'the latest records have all become dead letters, or been dropped',
    );
  },
  ({ silentPods }) => {
    const message = `rates and partitions leave out ${counted(silentPods, 'pod')} that did not answer`;
    return silentPods > 0 ? busy('NotAnswering', message) : undefined;
  },
  ({ figures: { notices = [] } }) => {
    const differing = notices.find(({ kind }) => kind === 'Differs');
    return differing && busy('DiffersFromSource', `${differing.table}: ${differing.message}`);
  },
  ({ figures: { lagSeconds = 0, delaySeconds = 0 }, intervalMs }) => {
    const most = Math.max(BEHIND.leastMs, BEHIND.intervals * intervalMs) / 1000;
    if (lagSeconds > most)
      return busy('Behind', `a record has waited ${seconds(lagSeconds)} in Kafka`);
    const message = `changes reach Kafka late: a table is ${seconds(delaySeconds)} behind its database`;
    return delaySeconds > most ? busy('Behind', message) : undefined;
  },
  (overview) => {
    const letters = pendingLetters(overview);
    return letters ? busy('DeadLetters', `${counted(letters, 'record')} to replay`) : undefined;
  },
];

/** The worst first. It is green only if there is no other. */
export function verdictsOf(overview: Overview): [Verdict, ...Verdict[]] {
  const [first = overview.condition, ...others] = CHECKS.flatMap(
    (check) => check(overview) ?? [],
  ).sort((a, b) => Number(b.health === 'bad') - Number(a.health === 'bad'));
  return [first, ...others];
}
