/** What `frazil run` serves while it ingests. */
import { pipeline, sink, table } from '../../support/specs.ts';
import { type Build, jsonLines } from '../support/build.ts';
import { type Lake, withLake } from '../support/lake.ts';
import { type Listing, note } from './listing.ts';
import { noteMetrics, startService, waitUntil } from './service.ts';

const RESOURCES = [
  table('events', { id: 'int!', at: 'timestamptz' }),
  pipeline({
    eventTime: { column: 'at' },
    sinks: [sink('events')],
    checkpoint: { interval: '100ms' },
  }),
];
const REPORTS = ['/status', '/activity'];
const CLOSED_LABELS = ['outcome', 'result'];
/** A rate is listed only for a while after its last change. */
const FLEETING = /\.rates\.(outcomes|sinks)\./;
const event = (id) => ({ id, at: `2025-09-11T09:00:0${id}Z` });

/** Holds up the store's answers to these requests, until the function returned is called. */
function hold({ s3 }: Lake, matches: (request) => boolean): () => void {
  let release;
  const released = new Promise<void>((resolve) => (release = resolve));
  s3.intercept = (request) => (matches(request) ? released : undefined);
  return release;
}

async function observe(build: Build, lake: Lake): Promise<Listing> {
  const listing = {};
  const args = ['run', '--input', '-', '-f', lake.specify(RESOURCES)];
  const letStart = hold(lake, () => true);
  const pod = await startService(build, args);
  const metrics = async () => (await pod.get('/metrics')).body;
  try {
    note(listing, '--listen /readyz', `status ${(await pod.get('/readyz')).status} at the start`);
    letStart();
    pod.child.stdin.write(jsonLines([event(1), event(2), 'broken']));
    await waitUntil(async () => /outcome="dead_lettered"\} 1/.test(await metrics()));
    await waitUntil(async () => JSON.parse((await pod.get('/survey')).body).survey);
    await pod.noteRoutes(listing, 'listen', [
      '/healthz',
      '/readyz',
      '/metrics',
      '/survey',
      ...REPORTS,
    ]);
    await pod.noteRoutes(listing, 'ui', ['/', '/pipelines/default/test']);

    // An input has a lag only from its end until its last commit.
    const letCommit = hold(lake, ({ method }) => method === 'PUT');
    pod.child.stdin.end(jsonLines([event(3)]));
    await waitUntil(async () => /^frazil_lag_offsets\{/m.test(await metrics()));
    noteMetrics(listing, await metrics(), CLOSED_LABELS);
    await pod.noteRoutes(listing, 'listen', REPORTS);
    pod.child.kill('SIGTERM');
    await waitUntil(() => pod.logs().some(({ signal }) => signal));
    letCommit();
    note(listing, 'SIGTERM', `exit code ${(await pod.exited).code}`);
    pod.noteLog(listing);
    return Object.fromEntries(Object.entries(listing).filter(([name]) => !FLEETING.test(name)));
  } finally {
    pod.child.kill('SIGKILL');
  }
}

export const observePod = (build: Build) => withLake((lake) => observe(build, lake));
