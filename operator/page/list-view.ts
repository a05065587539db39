import type { Overview, Verdict } from './board.ts';
import { ago, count, seconds } from './figures.ts';
import { card, type Html, html, note, table } from './html.ts';
import { incidentLine, incidentView } from './incidents-view.ts';
import { pendingLetters, recordsWritten, verdictsOf } from './verdict.ts';

const WORST_FIRST = ['bad', 'busy', 'good'];
const INCIDENTS_SHOWN = 10;
const HEADINGS = [
  'Pipeline',
  'Health',
  '#Lag',
  '#Oldest waiting',
  '#Written',
  '#Dead letters',
  '#Last checkpoint',
  'Last incident',
];

export function badge({ health, reason, message }: Verdict): Html {
  return html`<span class="badge ${health}" title="${message}">${reason}</span>`;
}

function link({ namespace, name }: Overview): Html {
  return html`<a href="/pipelines/${namespace}/${name}">${namespace}/${name}</a>`;
}

export function listView(pipelines: Overview[]): Html {
  const sorted = pipelines
    .map((pipeline) => ({ pipeline, verdict: verdictsOf(pipeline)[0] }))
    .sort((a, b) => WORST_FIRST.indexOf(a.verdict.health) - WORST_FIRST.indexOf(b.verdict.health));
  const rows = sorted.map(({ pipeline, verdict }) => {
    const { lag, lagSeconds, lastCheckpointTime, incidents: [incident] = [] } = pipeline.figures;
    return [
      ...[link(pipeline), badge(verdict), count(lag), seconds(lagSeconds)],
      ...[recordsWritten(pipeline), pendingLetters(pipeline)].map(count),
      ago(lastCheckpointTime),
      incident ? incidentLine(incident) : html`<span class="quiet">None</span>`,
    ];
  });
  const keys = sorted.map(({ pipeline: { namespace, name } }) => `${namespace}/${name}`);
  const incidents = pipelines
    .flatMap((pipeline) =>
      (pipeline.figures.incidents ?? []).map((incident) => ({ pipeline, incident })),
    )
    .sort((a, b) => (b.incident.endTime ?? 'now').localeCompare(a.incident.endTime ?? 'now'))
    .slice(0, INCIDENTS_SHOWN)
    .map(({ pipeline, incident }) => incidentView(incident, link(pipeline)));
  return html`<h1>Pipelines</h1>
    <section class="all">
      ${rows.length > 0 ? table(HEADINGS, rows, keys) : note('There are none yet.')}
    </section>
    ${incidents.length > 0 && card('Latest incidents', incidents)}`;
}
