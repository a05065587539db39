import type { ActivityReport } from '../../crds/pod-reports.ts';
import { accountsView, deadLettersView } from './accounts-view.ts';
import type { Detail } from './board.ts';
import { ago, count, duration, instant, seconds, UNKNOWN } from './figures.ts';
import { flowView } from './flow-view.ts';
import { historyView } from './history-view.ts';
import { card, type Html, html, note, table } from './html.ts';
import { incidentsView } from './incidents-view.ts';
import { badge } from './list-view.ts';
import { snapshotsView, tablesView } from './tables-view.ts';
import { historyOf, type Point, timeToCatchUp } from './trend.ts';
import { recordsWritten, verdictsOf } from './verdict.ts';

const CHECKPOINTS_SHOWN = 40;
const PARTITIONS_SHOWN = 200;
const TABLES_WITH_SNAPSHOTS = 6;

export function pipelineView(detail: Detail): Html {
  const { namespace, name, spec, activities, survey, figures } = detail;
  const [verdicts, history] = [verdictsOf(detail), historyOf(activities)];
  const { incidents = [] } = figures;
  const isLive = activities.length > 0;
  const isSurveyed = isLive || survey !== undefined;
  const tables = survey?.tables ?? [];
  const lines = verdicts.map(
    ({ health, reason, message }) =>
      message !== '' &&
      html`<p class="${health === 'good' ? 'quiet' : health}" data-key="${reason}">${message}</p>`,
  );
  const isInIncident = incidents[0] !== undefined && incidents[0].endTime === undefined;
  return html`<header>
      <h1><a href="/">Pipelines</a> / ${namespace}/${name} ${badge(verdicts[0])}</h1>
      ${lines}
    </header>
    ${[tiles(detail, history), isInIncident && incidentsView(incidents)]}
    ${isLive ? [historyView(history), spec && flowView(spec, detail)] : card('Pods', note('No pod answers.'))}
    ${isSurveyed && [html`<div class="pair" data-key="ledger">${[accountsView(detail), deadLettersView(detail)]}</div>`, tablesView(detail)]}
    ${!isInIncident && incidentsView(incidents)}
    <div class="pair" data-key="details">
      ${[isLive && [partitions(activities), checkpoints(activities)], tables.length <= TABLES_WITH_SNAPSHOTS && tables.filter(({ snapshots }) => snapshots.length > 0).map(snapshotsView)]}
    </div>`;
}

/** Undefined while they are all new. */
export function oldFigures({ activities, survey, answeredAt }: Detail): string | undefined {
  if (activities.length === 0 && answeredAt !== undefined)
    return `A pod last answered ${ago(answeredAt)}, and the figures are from before then.`;
  return survey?.faults && survey.problem !== undefined
    ? `The totals and the tables are as they were ${ago(survey.time)}, and cannot be read now.`
    : undefined;
}

function catchingUp({ figures, intervalMs }: Detail, history: Point[]): string {
  const ms = timeToCatchUp(history, figures, intervalMs);
  if (ms === undefined) return UNKNOWN;
  if (ms === 0) return 'Caught up';
  return ms === Infinity ? 'Not catching up' : `About ${seconds(ms / 1000)}`;
}

function tiles(detail: Detail, history: Point[]): Html {
  const { figures, activities, spec } = detail;
  const backpressure = Math.max(0, ...activities.map((each) => each.backpressure));
  const values = {
    Lag: count(figures.lag),
    'Oldest waiting': seconds(figures.lagSeconds),
    ...(activities.some(({ delays }) => delays) && {
      'Behind database': seconds(figures.delaySeconds),
    }),
    'Time to catch up': catchingUp(detail, history),
    Written: count(recordsWritten(detail)),
    Backpressure: activities.length > 0 ? `${Math.round(100 * backpressure)}%` : UNKNOWN,
    'Last checkpoint': ago(figures.lastCheckpointTime),
    ...(spec?.eventTime && { Watermark: instant(figures.watermark) }),
  };
  return html`<div class="tiles" data-key="tiles">
    ${Object.entries(values).map(([title, value]) => card(title, html`<b>${value}</b>`))}
  </div>`;
}

function partitions(activities: ActivityReport[]): Html {
  const all = activities
    .flatMap((each) => each.partitions)
    .sort(
      (a, b) =>
        (b.lag ?? Infinity) - (a.lag ?? Infinity) ||
        a.topic.localeCompare(b.topic) ||
        a.partition - b.partition,
    );
  const shown = all.slice(0, PARTITIONS_SHOWN);
  const rows = shown.map((each) => [
    each.topic,
    each.partition,
    count(each.lag),
    seconds(each.lagSeconds),
    instant(each.watermark),
  ]);
  const keys = shown.map(({ topic, partition }) => `${topic}:${partition}`);
  return card(
    'Partitions',
    table(['Topic', '#Partition', '#Lag', '#Oldest waiting', '#Watermark'], rows, keys),
    all.length > rows.length && note(`And ${count(all.length - rows.length)} with less lag.`),
  );
}

function checkpoints(activities: ActivityReport[]): Html {
  const latest = activities
    .flatMap((each) => each.checkpoints)
    .sort((a, b) => b.time - a.time)
    .slice(0, CHECKPOINTS_SHOWN);
  if (latest.length === 0) return card('Checkpoints', note('None since the pods started.'));
  const longest = Math.max(1, ...latest.map(({ ms }) => ms));
  const bars = latest.map(({ ms, result }, index) => {
    const height = Math.max(3, (100 * ms) / longest);
    return html`<rect
      class="${result}"
      fill="currentColor"
      x="${CHECKPOINTS_SHOWN - 1 - index}"
      y="${100 - height}"
      width="0.8"
      height="${height}"
      ><title>${duration(ms)}</title></rect
    >`;
  });
  const rows = latest.map(({ time, result, error, offsets, ms }) => [
    ago(time),
    html`<span class="${result}">${result}</span
      >${error !== undefined && html` <span class="wraps">${error}</span>`}`,
    count(offsets),
    duration(ms),
  ]);
  return card(
    'Checkpoints',
    html`<svg
      role="img"
      aria-label="Durations"
      viewBox="0 0 ${CHECKPOINTS_SHOWN} 100"
      preserveAspectRatio="none"
    >
      ${bars}
    </svg>`,
    table(
      ['When', 'Result', '#Offsets', '#Took'],
      rows,
      latest.map(({ time }) => String(time)),
    ),
  );
}
