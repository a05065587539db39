import type { Overview } from './board.ts';
import { ago, count } from './figures.ts';
import { type Html, html, note, table } from './html.ts';

const WORST_FIRST = ['bad', 'busy', 'good'];

export function badge({ health, reason, message }: Overview): Html {
  return html`<span class="badge ${health}" title="${message}">${reason}</span>`;
}

export function listView(pipelines: Overview[]): Html {
  const rows = pipelines
    .toSorted((a, b) => WORST_FIRST.indexOf(a.health) - WORST_FIRST.indexOf(b.health))
    .map((pipeline) => {
      const { namespace, name, figures } = pipeline;
      return [
        html`<a href="/pipelines/${namespace}/${name}">${namespace}/${name}</a>`,
        badge(pipeline),
        ...[figures.lag, figures.recordsWritten, figures.deadLetters].map(count),
        ago(figures.lastCheckpointTime),
      ];
    });
  const headings = ['Pipeline', 'Health', '#Lag', '#Written', '#Dead letters', '#Last checkpoint'];
  return html`<h1>Pipelines</h1>
    <section class="all">
      ${rows.length > 0 ? table(headings, rows) : note('There are none yet.')}
    </section>`;
}
