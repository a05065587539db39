import type { ActivityReport, TableReport } from '../../crds/pod-reports.ts';
import type { Detail } from './board.ts';
import { ago, count, counted, duration, instant, size } from './figures.ts';
import { flowView } from './flow-view.ts';
import { card, type Html, html, note, table } from './html.ts';
import { badge } from './list-view.ts';

const CHECKPOINTS_SHOWN = 40;
const PARTITIONS_SHOWN = 200;

type Survey = ActivityReport['survey'];

export function pipelineView(detail: Detail): Html {
  const { namespace, name, message, spec, activities, silentPods = 0 } = detail;
  const survey = activities.find((each) => each.survey)?.survey;
  const heading = html`<header>
    <h1><a href="/">Pipelines</a> / ${namespace}/${name} ${badge(detail)}</h1>
    ${message !== '' && note(message)}
    ${silentPods > 0 && note(`Rates and partitions leave out ${counted(silentPods, 'pod')} that did not answer.`)}
  </header>`;
  if (activities.length === 0)
    return html`${heading}${tiles(detail)}${card('Pods', note('No pod answers.'))}`;
  return html`${heading}${tiles(detail)}${spec && flowView(spec, activities)}
    <div class="pair">
      ${[partitions(activities), checkpoints(activities), audit(survey), deadLetters(survey), survey?.tables.map(tableView)]}
    </div>`;
}

function tiles({ figures, activities }: Detail): Html {
  const backpressure = Math.max(0, ...activities.map((each) => each.backpressure));
  const values = {
    Lag: count(figures.lag),
    Written: count(figures.recordsWritten),
    Backpressure: activities.length > 0 ? `${Math.round(100 * backpressure)}%` : count(undefined),
    'Last checkpoint': ago(figures.lastCheckpointTime),
    Watermark: instant(figures.watermark),
  };
  return html`<div class="tiles">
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
  const rows = all
    .slice(0, PARTITIONS_SHOWN)
    .map((each) => [each.topic, each.partition, count(each.lag), instant(each.watermark)]);
  return card(
    'Partitions',
    table(['Topic', '#Partition', '#Lag', '#Watermark'], rows),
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
    html`<span class="${result}">${result}</span> ${error}`,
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
    table(['When', 'Result', '#Offsets', '#Took'], rows),
  );
}

function audit(survey: Survey): Html {
  const { faults, problem = 'The ledger is being read.', time } = survey ?? {};
  if (!faults) return card('Audit', note(problem));
  const verdict =
    faults.length === 0
      ? html`<p class="good">Every offset is accounted for, with no gap or overlap.</p>`
      : faults.map((fault) => html`<p class="bad">${fault}</p>`);
  return card('Audit', verdict, note(`The ledger and the tables were read ${ago(time)}.`));
}

function deadLetters(survey: Survey): Html {
  const rows = Object.entries(survey?.deadLetters ?? {}).map(([reason, letters]) => [
    reason,
    count(letters),
  ]);
  const instead = survey?.deadLetters ? 'There are none to replay.' : 'Not known yet.';
  return card(
    'Dead letters',
    rows.length > 0 ? table(['Reason', '#Records'], rows) : note(instead),
  );
}

function tableView({
  name,
  rows,
  files,
  deleteFiles,
  bytes,
  snapshotCount,
  snapshots,
}: TableReport): Html {
  const totals = [
    counted(rows, 'row'),
    `${size(bytes)} in ${counted(files, 'file')}, ${size(bytes / files)} each`,
    ...(deleteFiles > 0 ? [counted(deleteFiles, 'delete file')] : []),
    counted(snapshotCount, 'snapshot'),
  ];
  const lines = snapshots.map((each) => [
    ago(each.time),
    each.operation,
    count(each.rows),
    count(each.files),
    size(each.bytes / each.files),
  ]);
  return card(
    name,
    table(['Snapshot', 'Operation', '#Rows', '#Files', '#Mean file'], lines),
    note(totals.join(' · ')),
  );
}
