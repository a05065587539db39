/**
 * Runs in the browser. It changes only what differs, so that scrolling, focus and selection last, and
 * it says how old the figures are as soon as they stop coming.
 */
export const SCRIPT = `
const [EVERY_MS, PATIENCE_MS, OLD_MS] = [2000, 5000, 8000];
let [freshAt, heldSince, failure, isHeld, inUse] = [Date.now(), undefined, '', false, []];

const isSelected = (node) => !getSelection().isCollapsed && getSelection().containsNode(node, true);
const isScrolled = (box) => box.scrollTop > 0 || box.scrollLeft > 0;
const isAfter = (node, other) => other?.compareDocumentPosition(node) & Node.DOCUMENT_POSITION_FOLLOWING;
const mustStay = (node) => inUse.some((each) => node.contains(each)) || isSelected(node);
const keyOf = (node) => node.nodeName + (node.dataset?.key ?? '');

function patch(node, next) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data === next.data) return;
    if (isSelected(node)) isHeld = true;
    else node.data = next.data;
    return;
  }
  for (const name of node.getAttributeNames()) if (!next.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of next.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  const spare = new Map();
  for (const child of node.childNodes) spare.set(keyOf(child), [...(spare.get(keyOf(child)) ?? []), child]);
  const wanted = [...next.childNodes].map((child) => {
    const match = spare.get(keyOf(child))?.shift();
    if (match) patch(match, child);
    return match ?? child;
  });
  for (const child of [...spare.values()].flat())
    if (isSelected(child) && child.textContent.trim()) isHeld = true;
    else child.remove();
  let cursor = node.firstChild;
  for (const child of wanted)
    if (child === cursor || (child.parentNode === node && isAfter(child, cursor) && mustStay(child))) cursor = child.nextSibling;
    else node.insertBefore(child, cursor);
}

function age(since) {
  const seconds = Math.round((Date.now() - since) / 1000);
  if (seconds < 120) return seconds + ' s';
  return seconds < 7200 ? Math.round(seconds / 60) + ' min' : Math.round(seconds / 3600) + ' h';
}

function warn() {
  const isOld = failure !== '' || Date.now() - freshAt > OLD_MS;
  const held = heldSince === undefined ? '' : 'The selected text is ' + age(heldSince) + ' old, and stays until you let it go.';
  const warning = document.getElementById('old');
  document.body.className = isOld ? 'stale' : '';
  warning.className = isOld ? 'bad' : 'busy';
  warning.textContent = isOld ? 'These figures are ' + age(freshAt) + ' old. ' + failure : held;
}

async function refresh() {
  try {
    if (document.hidden) return;
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await answer.text(), 'text/html');
    failure = answer.status < 500 ? '' : page.querySelector('main p').textContent;
    if (failure) return;
    isHeld = false;
    inUse = [document.activeElement, ...[...document.querySelectorAll('.scrolls')].filter(isScrolled)];
    for (const part of ['#dated', 'main']) patch(document.querySelector(part), page.querySelector(part));
    heldSince = isHeld ? (heldSince ?? freshAt) : undefined;
    freshAt = Date.now();
  } catch {
    failure = 'The server does not answer.';
  } finally {
    warn();
    setTimeout(refresh, EVERY_MS);
  }
}
setTimeout(refresh, EVERY_MS);
setInterval(warn, 1000);`;
