/** The document around every view. It needs nothing from anywhere else. */
import { createHash } from 'node:crypto';
import { type Content, Html, html } from './html.ts';
import { SCRIPT } from './script.ts';
import { STYLE } from './style.ts';

const hashOf = (text: string): string =>
  `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

export const CONTENT_POLICY = [
  "default-src 'none'",
  `style-src ${hashOf(STYLE)}`,
  `script-src ${hashOf(SCRIPT)}`,
  "connect-src 'self'",
  'img-src data:',
  "frame-ancestors 'none'",
].join('; ');

const ASSETS = new Html(`<style>${STYLE}</style><script>${SCRIPT}</script>`);

/** @param dated says which of the figures are old, and stays in sight */
export function frame(title: string, contents: Content, dated?: string): string {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width" />
        <link rel="icon" href="data:," />
        <title>${title} · Frazil</title>
        ${ASSETS}
      </head>
      <body>
        <div id="warnings" role="status">
          <p id="old"></p>
          <p id="dated" class="busy">${dated}</p>
        </div>
        <main>${contents}</main>
      </body>
    </html>`.text;
}
