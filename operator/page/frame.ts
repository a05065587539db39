/** The document around every view. It needs nothing from anywhere else. */
import { createHash } from 'node:crypto';
import { type Content, Html, html } from './html.ts';

const STYLE = `
:root { color-scheme: light dark; --page: #f4f6f9; --card: #fff; --line: #d8dee6; --text: #17202b; --quiet: #566272;
  --accent: #0b63c4; --good: #17753c; --busy: #8f5b00; --bad: #c0272d; }
@media (prefers-color-scheme: dark) { :root { --page: #0f141a; --card: #181f28; --line: #2e3946; --text: #e4eaf1;
  --quiet: #9aa8b8; --accent: #6cb2ff; --good: #56d085; --busy: #e8b44c; --bad: #ff7b7f; } }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 16px 20px; max-width: 1200px; background: var(--page); color: var(--text); font: 14px/1.45 system-ui, sans-serif; }
main { display: grid; gap: 14px; }
a { color: var(--accent); text-decoration: none; }
h1 { font-size: 20px; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 14px; margin: 0 0 10px; }
p { margin: 6px 0 0; overflow-wrap: anywhere; }
section { background: var(--card); border: 1px solid var(--line); border-radius: 8px; padding: 14px 16px; min-width: 0; }
.pair { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); }
.tiles { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(140px, 1fr)); }
.tiles h2, .quiet, th, small { color: var(--quiet); font-weight: normal; }
.tiles h2 { margin: 0; }
b { font-size: 16px; font-variant-numeric: tabular-nums; }
.good { color: var(--good); } .busy, .fenced { color: var(--busy); } .bad, .failed { color: var(--bad); } .committed { color: var(--accent); }
.badge { border: 1px solid; border-radius: 12px; padding: 1px 10px; font-size: 13px; font-weight: 600; white-space: nowrap; vertical-align: middle; }
.scrolls { max-height: 250px; overflow: auto; } .all .scrolls { max-height: none; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: 4px 8px; border-bottom: 1px solid var(--line); }
th { position: sticky; top: 0; background: var(--card); }
.number { text-align: right; white-space: nowrap; }
.flow { display: grid; grid-template-columns: 1fr 1fr 1.3fr; gap: 40px; align-items: center; }
.stack { display: grid; gap: 8px; }
.node { position: relative; border: 1px solid var(--line); border-left: 3px solid var(--accent); border-radius: 6px; padding: 8px 12px; overflow-wrap: anywhere; }
.node b { float: right; margin-left: 8px; } .node small { display: block; }
.fed::before { content: '→'; position: absolute; left: -32px; top: calc(50% - 15px); font-size: 20px; color: var(--quiet); }
@media (max-width: 700px) { .flow { grid-template-columns: 1fr; gap: 8px; } .fed::before { content: none; } }
svg { width: 100%; height: 70px; fill: currentColor; margin-bottom: 8px; }
#stale { display: none; } .stale #stale { display: block; margin-bottom: 10px; } .stale main { opacity: 0.5; }`;

const SCRIPT = `
const tops = () => [...document.querySelectorAll('.scrolls')];
async function refresh() {
  try {
    if (document.hidden || String(getSelection())) return;
    const answer = await fetch(location.href);
    const page = new DOMParser().parseFromString(await answer.text(), 'text/html');
    const scrolled = tops().map((box) => box.scrollTop);
    document.querySelector('main').replaceChildren(...page.querySelector('main').childNodes);
    tops().forEach((box, index) => (box.scrollTop = scrolled[index] ?? 0));
    document.body.className = '';
  } catch {
    document.body.className = 'stale';
  } finally {
    setTimeout(refresh, 2000);
  }
}
setTimeout(refresh, 2000);`;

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

export function frame(title: string, contents: Content): string {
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
        <p id="stale" class="bad">The server does not answer, so these figures are old.</p>
        <main>${contents}</main>
      </body>
    </html>`.text;
}
