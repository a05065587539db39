/** Markup in which every value is text unless it is markup already. */
export class Html {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export type Content = Html | string | number | false | undefined | Content[];

function render(content: Content): string {
  if (content instanceof Html) return content.text;
  if (Array.isArray(content)) return content.map(render).join('');
  if (content === undefined || content === false) return '';
  return String(content).replaceAll(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function html(parts: TemplateStringsArray, ...values: Content[]): Html {
  return new Html(parts.map((part, index) => part + render(values[index])).join(''));
}

/**
 * A heading that starts with `#` is that of a column of numbers.
 * @param keys tell the rows apart, where their order may change
 */
export function table(headings: string[], rows: Content[][], keys: string[] = []): Html {
  const kinds = headings.map((heading) => (heading.startsWith('#') ? 'number' : ''));
  const head = headings.map(
    (heading, index) => html`<th class="${kinds[index]}">${heading.replace('#', '')}</th>`,
  );
  const cells = (row: Content[]): Html[] =>
    row.map((cell, index) => html`<td class="${kinds[index]}">${cell}</td>`);
  return html`<div class="scrolls" tabindex="0">
    <table>
      <thead>
        <tr>
          ${head}
        </tr>
      </thead>
      <tbody>
        ${rows.map(
          (row, index) =>
            html`<tr data-key="${keys[index]}">
              ${cells(row)}
            </tr>`,
        )}
      </tbody>
    </table>
  </div>`;
}

export function card(title: string, ...contents: Content[]): Html {
  return html`<section data-key="${title}">
    <h2>${title}</h2>
    ${contents}
  </section>`;
}

export function note(text: string): Html {
  return html`<p class="quiet">${text}</p>`;
}

export function command(purpose: string, text: string): Html {
  return html`<p class="quiet">${purpose}:<code>${text}</code></p>`;
}
