import { SAMPLE_MS } from '../../crds/pod-reports.ts';
import { count, duration, rate, seconds } from './figures.ts';
import { card, type Html, html, note } from './html.ts';
import type { Point } from './trend.ts';

type Figure = Exclude<keyof Point, 'time'>;

const CHARTS: {
  title: string;
  figures: Figure[];
  spell: (value: number) => string;
  legend?: Html;
}[] = [
  { title: 'Lag', figures: ['lag'], spell: count },
  {
    ...{ title: 'Records', figures: ['read', 'written'], spell: rate },
    legend: html`<span class="quiet">┄ read</span> <span class="committed">─ written</span>`,
  },
  { title: 'Oldest record waiting', figures: ['lagSeconds'], spell: seconds },
];
const LEAST_SPAN_MS = 120_000;

export function historyView(history: Point[]): Html {
  const [first] = history;
  if (!first) return card('History', note('The pods keep half an hour, from their start.'));
  const end = Date.now();
  const spanMs = Math.max(LEAST_SPAN_MS, end - first.time);
  const charts = CHARTS.map(({ title, figures, spell, legend }) => {
    const values = history.flatMap((point) => figures.flatMap((figure) => point[figure] ?? []));
    const most = values.length > 0 ? Math.max(...values) : undefined;
    const lines = figures.map(
      (figure) =>
        html`<path
          class="line ${figure}"
          d="${pathOf(history, figure, { end, spanMs, most: most ?? 0 })}"
        />`,
    );
    const peak = most === undefined ? 'not known' : `at most ${spell(most)}`;
    return html`<figure>
      <figcaption>${title} <span class="quiet">${peak}</span></figcaption>
      <svg
        role="img"
        aria-label="${title}, ${peak}"
        viewBox="0 -2 100 104"
        preserveAspectRatio="none"
      >
        ${lines}
      </svg>
      <small><span>${duration(spanMs)} ago</span><span>${legend}</span><span>now</span></small>
    </figure>`;
  });
  return card('History', html`<div class="charts">${charts}</div>`);
}

/** It breaks wherever the figure is not known. */
function pathOf(
  history: Point[],
  figure: Figure,
  scale: Record<'end' | 'spanMs' | 'most', number>,
): string {
  const known = history.filter((point) => point[figure] !== undefined);
  return known
    .map(({ time, [figure]: value = 0 }, at) => {
      const isJoined = time - (known[at - 1]?.time ?? -Infinity) <= SAMPLE_MS;
      const x = 100 - (100 * (scale.end - time)) / scale.spanMs;
      const y = 100 - (100 * value) / (scale.most || 1);
      return `${isJoined ? 'L' : 'M'}${x.toFixed(2)} ${y.toFixed(1)}${isJoined ? '' : 'h0'}`;
    })
    .join('');
}
