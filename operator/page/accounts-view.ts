/** What the ledger says became of the offsets, and the dead letters among them. */
import type { Survey } from '../../crds/pod-reports.ts';
import type { Detail } from './board.ts';
import { ago, count, counted, sum } from './figures.ts';
import { card, command, type Html, html, note, table } from './html.ts';
import { pendingLetters } from './verdict.ts';

const OUTCOMES = {
  written: 'Written',
  filtered: 'Filtered',
  deduplicated: 'Deduplicated',
  dead_lettered: 'Dead-lettered',
  absent: 'No record at the offset',
  lost: 'Lost',
};

/** When a survey's figures are from, and why there are no newer ones. */
export function dateOf(survey: Survey | undefined): Html {
  if (!survey) return note('The ledger and the tables are being read.');
  const { time, problem, faults, tables } = survey;
  if (problem === undefined) return note(`As read ${ago(time)}.`);
  const dated = faults !== undefined || tables.length > 0 ? `As read ${ago(time)}. ` : '';
  return html`<p class="busy">${dated}${faults ? 'No newer figures' : 'Not known'}: ${problem}</p>`;
}

export function accountsView({ survey, commandFor }: Detail): Html {
  const { faults, outcomes, replayed = {}, losses = [], notChecked = [] } = survey ?? {};
  if (!faults) return card('Offsets', dateOf(survey));
  const findings = [...faults, ...losses].map((text) => html`<p class="bad">${text}</p>`);
  const isReplayed = sum(Object.values(replayed)) > 0;
  const rowOf = (
    label: Html | string,
    first: number,
    again: number | undefined,
  ): (Html | string)[] => [...[label, count(first)], ...(isReplayed ? [count(again ?? 0)] : [])];
  const rows = outcomes && [
    ...Object.entries(OUTCOMES).map(([key, word]) => {
      const total = outcomes[key] ?? 0;
      return rowOf(
        key === 'lost' && total > 0 ? html`<strong class="bad">${word}</strong>` : word,
        total,
        replayed[key],
      );
    }),
    rowOf(html`<strong>Total</strong>`, sum(Object.values(outcomes)), sum(Object.values(replayed))),
  ];
  // A pod of an earlier release does not say what was lost.
  const isClean = findings.length === 0 && outcomes !== undefined;
  return card(
    'Offsets',
    findings,
    isClean &&
      html`<p class="${survey?.problem === undefined ? 'good' : 'quiet'}">
        Every offset is accounted for, and none was lost.
      </p>`,
    notChecked.map((text) => note(`Not checked: ${text}`)),
    rows &&
      html`<div class="all">
        ${table(['Outcome', '#Offsets', ...(isReplayed ? ['#Dead letters replayed'] : [])], rows)}
      </div>`,
    findings.length > 0 && command('To see which offsets', commandFor('audit --deep')),
    dateOf(survey),
  );
}

export function deadLettersView(detail: Detail): Html {
  const { survey, commandFor } = detail;
  const pending = pendingLetters(detail);
  if (!pending)
    return card(
      'Dead letters',
      note(pending === 0 ? 'There are none to replay.' : 'Not known yet.'),
    );
  const groups =
    survey?.letterGroups ??
    Object.entries(survey?.deadLetters ?? {}).map(([reason, letters]) => ({
      reason,
      count: letters,
      detail: '',
      first: '',
    }));
  const rest = pending - sum(groups.map((group) => group.count));
  const rows = groups.map((each) => [
    each.reason,
    count(each.count),
    html`<span class="wraps">${each.detail}</span>`,
    each.first,
  ]);
  return card(
    'Dead letters',
    html`<p class="busy">${counted(pending, 'record')} to replay.</p>`,
    rows.length > 0 && table(['Reason', '#Records', 'Field and fault', 'First at'], rows),
    rest > 0 && note(`${count(rest)} more are of other kinds, or came since.`),
    command('To see them', commandFor('dead-letters list --values')),
    command('Once the spec is mended', commandFor('dead-letters replay')),
    dateOf(survey),
  );
}
