/** The routes and metrics of a command that runs for long. */
import { eventually } from '../../support/eventually.ts';
import { type Build, startFrazil, type StartOptions } from '../support/build.ts';
import { type Listing, note, noteShape } from './listing.ts';

/** Ends the wait for something that a build no longer does. */
const PATIENCE_MS = 45_000;

/** Gives up quietly, since the comparison then names what is missing. */
export async function waitUntil(holds: () => unknown): Promise<void> {
  await eventually(async () => {
    if (!(await holds())) throw new Error('not yet');
  }, PATIENCE_MS).catch(() => undefined);
}

/** Frazil's own metrics, with their types, and the names of their labels. */
export function noteMetrics(listing: Listing, text: string, closedLabels: string[]): void {
  for (const [, name, type] of text.matchAll(/^# TYPE (frazil_\w+) (\w+)$/gm)) {
    note(listing, name, type);
    const series = new RegExp(`^${name}(?:_bucket|_sum|_count)?\\{(.*)\\} `, 'gm');
    for (const [, labels] of text.matchAll(series)) {
      for (const [, label, value] of labels.matchAll(/(\w+)="(.*?)"/g))
        note(listing, name, `label ${label}${closedLabels.includes(label) ? `=${value}` : ''}`);
    }
  }
}

export async function startService(build: Build, args: string[], options: StartOptions = {}) {
  const service = startFrazil(build, [...args, '--listen', '127.0.0.1:0', '--ui', '0'], options);
  const logged = (field) =>
    eventually(() => {
      const entry = service.logs().find((each) => each[field]);
      if (!entry) throw new Error(`no ${field} was logged:\n${service.output.stderr}`);
      return entry[field];
    }, PATIENCE_MS);
  const origins = {
    listen: `http://127.0.0.1:${(await logged('address')).port}`,
    ui: await logged('url'),
  };

  async function get(path: string, flag = 'listen') {
    const response = await fetch(new URL(path, origins[flag]));
    const [type] = response.headers.get('content-type').split(';');
    return { status: response.status, type, body: await response.text() };
  }

  return {
    ...service,
    get,

    async noteRoutes(listing: Listing, flag: 'listen' | 'ui', paths: string[]) {
      for (const path of paths) {
        const { status, type, body } = await get(path, flag);
        note(listing, `--${flag} ${path}`, `status ${status}`, type);
        if (type === 'application/json') noteShape(listing, `${path}: $`, JSON.parse(body));
      }
    },

    noteLog(listing: Listing) {
      for (const { level, time, msg } of service.logs())
        noteShape(listing, 'a line of the log: $', { level, time, msg });
    },
  };
}
