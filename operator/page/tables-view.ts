import type { TableReport } from '../../crds/pod-reports.ts';
import { dateOf } from './accounts-view.ts';
import type { Detail } from './board.ts';
import { ago, count, counted, seconds, size } from './figures.ts';
import { card, type Content, type Html, html, note, table } from './html.ts';

const HEADINGS = [
  'Table',
  '#Rows',
  '#Size',
  '#Files',
  '#Delete files',
  '#Snapshots',
  '#Last commit',
];
const MIRROR_HEADINGS = ['#Last change at the source', '#Delay'];

export function tablesView({ survey, activities, figures }: Detail): Html | undefined {
  if (!survey || survey.tables.length === 0) return undefined;
  const delays = activities.flatMap((each) => each.delays ?? []);
  const isMirror = activities.some((each) => each.delays);
  const noticesOf = ({ name }: TableReport): Html[] =>
    (figures.notices ?? []).flatMap(({ kind, table: subject, message }) =>
      subject === name ? html`<small class="busy wraps">${kind}: ${message}</small>` : [],
    );
  const mirrorCells = ({ name, sinks = [] }: TableReport): Content[] => {
    const own = delays.filter(
      (each) => sinks.includes(each.sink) && [name, ''].includes(each.table),
    );
    const most = (values: number[]): number | undefined =>
      values.length > 0 ? Math.max(...values) : undefined;
    return [
      ago(most(own.flatMap(({ changedAt }) => changedAt ?? []))),
      seconds(most(own.map((each) => each.seconds))),
    ];
  };
  const tables = survey.tables.toSorted(
    (a, b) => noticesOf(b).length - noticesOf(a).length || a.name.localeCompare(b.name),
  );
  const rows = tables.map((each) => [
    [each.name, noticesOf(each)],
    rowsOf(each),
    ...(isMirror ? mirrorCells(each) : []),
    size(each.bytes),
    ...[each.files, each.deleteFiles, each.snapshotCount].map(count),
    ago(each.snapshots[0]?.time),
  ]);
  const more = (survey.tableCount ?? 0) - rows.length;
  return card(
    'Tables',
    table(
      HEADINGS.toSpliced(2, 0, ...(isMirror ? MIRROR_HEADINGS : [])),
      rows,
      tables.map(({ name }) => name),
    ),
    more > 0 && note(`And ${count(more)} more.`),
    dateOf(survey),
  );
}

/** A pod of an earlier release counts the rows that have been deleted too. */
function rowsOf({ rows, isExact, deleteFiles }: TableReport): string {
  return `${(isExact ?? deleteFiles === 0) ? '' : 'at most '}${count(rows)}`;
}

export function snapshotsView({ name, bytes, files, snapshots }: TableReport): Html {
  const rows = snapshots.map((each) => [
    ago(each.time),
    each.operation,
    count(each.rows),
    count(each.files),
    size(each.bytes / each.files),
  ]);
  return card(
    `Snapshots of ${name}`,
    table(['When', 'Operation', '#Rows added', '#Files', '#Mean file'], rows),
    files > 0 && note(`${counted(files, 'data file')}, of ${size(bytes / files)} each.`),
  );
}
