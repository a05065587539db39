export const STYLE = `
:root { color-scheme: light dark; --page: #f4f6f9; --card: #fff; --line: #d8dee6; --text: #17202b; --quiet: #566272;
  --accent: #0b63c4; --good: #17753c; --busy: #8f5b00; --bad: #c0272d; }
@media (prefers-color-scheme: dark) { :root { --page: #0f141a; --card: #181f28; --line: #2e3946; --text: #e4eaf1;
  --quiet: #9aa8b8; --accent: #6cb2ff; --good: #56d085; --busy: #e8b44c; --bad: #ff7b7f; } }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 16px 20px; max-width: 1200px; background: var(--page); color: var(--text); font: 14px/1.45 system-ui, sans-serif; }
main { display: grid; gap: 14px; grid-template-columns: minmax(0, 1fr); }
a { color: var(--accent); text-decoration: none; }
h1 { font-size: 20px; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 14px; margin: 0 0 10px; overflow-wrap: anywhere; }
p { margin: 6px 0; overflow-wrap: anywhere; } p:last-child { margin-bottom: 0; }
section { background: var(--card); border: 1px solid var(--line); border-radius: 8px; padding: 14px 16px; min-width: 0; }
.pair, .tiles, .charts { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(var(--least), 100%), 1fr)); }
.pair { --least: 420px; } .tiles { --least: 128px; } .charts { --least: 260px; gap: 14px 28px; }
.tiles h2, .quiet, th, small, dt { color: var(--quiet); font-weight: normal; }
.tiles h2 { margin: 0; } .tiles section { padding: 10px 12px; }
b { font-size: 16px; font-variant-numeric: tabular-nums; }
.good { color: var(--good); } .busy, .fenced { color: var(--busy); } .bad, .failed { color: var(--bad); } .committed { color: var(--accent); }
.badge { display: inline-block; border: 1px solid; border-radius: 12px; padding: 1px 10px; font-size: 13px; font-weight: 600; vertical-align: middle; }
.scrolls { max-height: 300px; overflow: auto; }
.scrolls::-webkit-scrollbar { width: 8px; height: 8px; } .scrolls::-webkit-scrollbar-thumb { border-radius: 4px; background: var(--quiet); }
.scrolls { background: linear-gradient(to left, var(--card), var(--card)) right / 24px 100% no-repeat local,
  linear-gradient(to left, var(--line), transparent) right / 24px 100% no-repeat scroll; }
 .all .scrolls { max-height: none; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 4px 8px; border-bottom: 1px solid var(--line); white-space: nowrap; }
th { position: sticky; top: 0; background: var(--card); }
.number { text-align: right; }
.wraps { display: block; min-width: 180px; white-space: normal; overflow-wrap: anywhere; }
code { display: block; margin-top: 2px; padding: 6px 8px; border-radius: 4px; background: var(--page); color: var(--text); font-size: 12px; }
article + article { border-top: 1px solid var(--line); margin-top: 10px; padding-top: 4px; }
dl { display: grid; grid-template-columns: auto 1fr; gap: 0 12px; margin: 0; } dd { margin: 0; overflow-wrap: anywhere; }
.flow { display: grid; grid-template-columns: 1fr 1fr 1.3fr; gap: 40px; align-items: center; }
.stack { display: grid; gap: 8px; }
.node { position: relative; border: 1px solid var(--line); border-left: 3px solid var(--accent); border-radius: 6px; padding: 8px 12px; overflow-wrap: anywhere; }
.node b { float: right; margin-left: 8px; } .node small { display: block; }
.fed::before { content: '→'; position: absolute; left: -32px; top: calc(50% - 15px); font-size: 20px; color: var(--quiet); }
@media (max-width: 700px) { body { padding: 10px; } .flow { grid-template-columns: 1fr; gap: 8px; } .fed::before { content: none; } }
svg { display: block; width: 100%; height: 70px; fill: currentColor; margin-bottom: 8px; }
figure { margin: 0; } figure svg { margin: 4px 0 2px; border-bottom: 1px solid var(--line); }
figure small { display: flex; justify-content: space-between; }
.line { fill: none; stroke: var(--accent); stroke-width: 2; stroke-linecap: round; stroke-linejoin: round; vector-effect: non-scaling-stroke; }
.read { stroke: var(--quiet); stroke-dasharray: 2 4; }
#warnings { position: sticky; top: 0; z-index: 1; }
#warnings p { margin: 0 0 10px; padding: 8px 12px; border: 2px solid; border-radius: 8px; background: var(--card); font-weight: 600; }
#warnings p:empty { display: none; }
.stale main { --good: var(--quiet); } .stale main .good { color: var(--quiet); }`;
