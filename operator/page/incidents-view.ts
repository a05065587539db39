import type { Incident } from '../../crds/status.ts';
import { ago, duration, instant } from './figures.ts';
import { card, type Html, html, note } from './html.ts';
import { remedyFor } from './remedies.ts';

function lengthOf({ startTime, endTime }: Incident): string {
  return duration(
    (endTime === undefined ? Date.now() : Date.parse(endTime)) - Date.parse(startTime),
  );
}

function classOf({ endTime, lasting }: Incident): string {
  if (endTime !== undefined) return 'quiet';
  return lasting ? 'bad' : 'busy';
}

export function incidentLine(incident: Incident): Html {
  const { reason, endTime } = incident;
  const end = endTime === undefined ? 'and still going on' : `until ${ago(endTime)}`;
  return html`<span class="${classOf(incident)}"
    >${reason} for ${lengthOf(incident)}, ${end}</span
  >`;
}

export function incidentView(incident: Incident, heading?: Html): Html {
  const { reason, message, startTime, endTime } = incident;
  return html`<article data-key="${startTime}">
    <p>${heading} <strong>${incidentLine(incident)}</strong></p>
    <dl>
      <dt>Start</dt>
      <dd>${instant(startTime)}</dd>
      <dt>End</dt>
      <dd>${instant(endTime)}</dd>
      <dt>Cause</dt>
      <dd>${message}</dd>
      <dt>Remedy</dt>
      <dd>${remedyFor(reason)}</dd>
    </dl>
  </article>`;
}

export function incidentsView(incidents: Incident[]): Html {
  const views = incidents.map((each) => incidentView(each));
  return card(
    'Incidents',
    views.length > 0
      ? html`<div class="scrolls" tabindex="0">${views}</div>`
      : note('None is on record.'),
  );
}
