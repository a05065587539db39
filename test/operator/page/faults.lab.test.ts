/** The page of `frazil run --ui` in the incidents that it is for. */
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, vi } from 'vitest';
import { startBrokerThrottle } from '../../lab/broker-throttle.ts';
import { startBrowser } from '../../lab/browser.ts';
import { PHONE, viewPage } from '../../lab/status-page.ts';
import { useLab } from '../../pipeline/lab.ts';
import { commitTo, range } from '../../pipeline/scene.ts';
import { frazil } from '../../support/built-cli.ts';
import { debezium, dynamicSink } from '../../support/changes.ts';
import { eventually } from '../../support/eventually.ts';
import { computed, sink } from '../../support/specs.ts';

vi.setConfig({ maxConcurrency: 4 });
const throttle = await startBrokerThrottle();
const { lab, story } = useLab({
  properties: { 'advertised.listeners': `PLAINTEXT://${throttle.address}` },
});
let browser;
beforeAll(async () => {
  throttle.forwardTo(lab.kafka.bootstrapServers[0]);
  browser = await startBrowser();
});
afterAll(() => Promise.all([browser?.close(), throttle.stop()]));

const TIME = String.raw`20\d\d-\d\d-\d\d \d\d:\d\d:\d\d UTC`;
const toStore = ({ path }) => !path.startsWith('/v1/');

async function watch(scene, viewport = undefined) {
  const pod = await scene.start('--ui', '0');
  const view = await viewPage(browser, (await pod.logged('serving the status page')).url, viewport);
  scene.own({ stop: () => view.page.close() });
  await view.open(/^default\//);
  return { pod, ...view };
}

story(
  'a store that hangs leaves dated figures and an incident, and no error afterwards',
  async ({ scene }) => {
    await scene.open();
    await scene.produce(10);
    const { pod, shows, hides, picture, open } = await watch(scene);
    await shows(/\.events\s+10\s/);
    let recover;
    const recovered = new Promise((resolve) => (recover = resolve));
    scene.intercept((request, forward) => (toStore(request) ? recovered.then(forward) : undefined));
    await scene.produce(5);
    await shows(/as they were \d+ s ago, and cannot be read now/, '#warnings');
    await shows(
      new RegExp(
        `still going on\\s+Start\\s+${TIME}\\s+End\\s+–\\s+Cause\\s+the checkpoint[^]*Remedy[^]*\\.events\\s+10\\s`,
      ),
    );
    expect(await pod.metric(`lag_seconds{topic="${scene.name}",partition="0"}`)).toBeGreaterThan(
      10,
    );
    await picture('store-hangs');

    recover();
    await shows(/\.events\s+15\s/);
    await hides(/cannot be read now|gave no answer|still going on/);
    await shows(/Oldest waiting\s+0 s/);
    await open('Pipelines');
    await shows(
      new RegExp(`Ingesting[^]*NotIngesting for (\\d\\d+ s|\\d+ min), until[^]*End\\s+${TIME}`),
    );
    await picture('list-after-incident');
  },
);

story(
  'a backlog has a history and a time to catch up, and a cut broker no lag',
  async ({ scene }) => {
    await scene.open({
      columns: { id: 'int', filler: 'string' },
      checkpoint: { interval: '1s', maxSpoolSize: '1Mi' },
    });
    await scene.produce(10);
    const { shows, picture, page } = await watch(scene);
    await shows(/Time to catch up\s+Caught up/);
    scene.intercept((request, forward) =>
      commitTo('_ledger')(request) ? sleep(7000).then(forward) : undefined,
    );
    const filler = 'x'.repeat(4000);
    const batches = range(0, 200).map(() =>
      range(0, 100).map((id) => JSON.stringify({ id, filler })),
    );
    await lab.topics.produce(scene.name, ...batches);
    await shows(/Oldest waiting\s+\d\d s\s+Time to catch up\s+About \d/);
    expect(await page.locator('path.lag').getAttribute('d')).toMatch(/L.*L.*L/);
    await picture('backlog');
    throttle.limit(`frazil-${scene.name}`, 0);
    scene.intercept(undefined);
    await shows(/Lag\s+–[^]*Time to catch up\s+–/);
    await shows(/NotIngesting for[^]*Cause.*[^]*Remedy\s+Restore the server/);
    throttle.limit(`frazil-${scene.name}`, Infinity);
    await shows(/Caught up\s+Written\s+20,010[^]*NotIngesting for .*, until/);
  },
);

story(
  'records that retention took are shown as lost, and the outcomes add up',
  async ({ scene }) => {
    await scene.open({
      kafka: { onOffsetsLost: 'Continue' },
      spec: { transform: { filter: 'id <> 3' } },
    });
    await scene.produce(100);
    await scene.catchUp();
    await scene.produce(900);
    await lab.topics.deleteRecords(scene.name, 900);
    const { shows, text, picture } = await watch(scene);
    await shows(/Written\s+199\s+Filtered\s+1\s+Deduplicated\s+0[^]*Lost\s+800\s+Total\s+1,000/);
    expect(await text('header')).toMatch(/RecordsLost\s+800 records left Kafka unread/);
    expect(await text()).toContain('offsets 100-899 were deleted before they were read');
    expect(await text()).not.toContain('Every offset is accounted for');
    await picture('lost');
  },
);

story(
  'bad records show their field, and after a replay both screens say none',
  async ({ scene }) => {
    await scene.open();
    await scene.send(...range(0, 20).map((id) => ({ id: `n${id}` })));
    const { pod, shows, text, picture, open } = await watch(scene);
    await shows(/OnlyBadRecords[^]*20 records to replay[^]*BadValue\s+20\s+id \(int\): /);
    await picture('bad-records');
    const [list] = /frazil dead-letters list .*/.exec(await text());
    expect((await frazil(list.split(' ').slice(1))).stdout).toContain('n19');

    scene.configure({
      spec: { transform: { columns: computed({ id: 'substr(id, 2)::INTEGER' }) } },
    });
    await scene.command('dead-letters', 'list');
    const mended = await scene.start('--until-caught-up');
    await mended.exited;
    expect((await frazil(['dead-letters', 'replay', '-f', mended.file])).code).toBe(0);
    await shows(/Written\s+20\s[^]*There are none to replay/);
    await open('Pipelines');
    await shows(/Ingesting\s+0\s+0 s\s+20\s+0\s/);
    expect(pod.running).toBe(true);
  },
);

story('an upserted table shows its live rows, and every sink its total', async ({ scene }) => {
  const topic = await lab.topics.create({ topic: `${scene.name}-out` });
  const sinks = [
    sink('events', { iceberg: { tableRef: { name: 'events' }, mode: 'upsert' } }),
    { name: 'onward', kafka: { topic } },
  ];
  await scene.open({ columns: { id: 'int!' }, layout: { primaryKey: ['id'] }, spec: { sinks } });
  const { pod, shows } = await watch(scene);
  for (const round of [1, 2, 3]) {
    await scene.send(...range(0, 100).map((id) => ({ id })));
    await pod.reaches('offsets_total{outcome="written"}', 100 * round);
  }
  await shows(
    /upsert: events\s+300 rows sent in all[^]*-out\s+300 rows sent in all[^]*\.events\s+100\s/,
  );
});

story(
  "a mirror's tables have a row each, with their delay from the database",
  async ({ scene }) => {
    const sinks = [dynamicSink({ namespace: scene.name, primaryKey: ['id'] })];
    await scene.open({ tables: [], source: { format: 'debezium-json' }, spec: { sinks } });
    const { pod, shows, picture } = await watch(scene);
    const change = (table, ageMs) =>
      debezium('c', { table, after: { id: 1 }, fields: { id: 'int32' }, time: Date.now() - ageMs });
    await scene.send(change('orders', 0), change('stock', 3_600_000));
    await shows(
      /Behind\s+changes reach Kafka late[^]*Behind database\s+60 min[^]*\.orders\s+1\s+\d+ s ago\s+\d+ s\s[^]*\.stock\s+1\s+6\d min ago\s+60 min/,
    );
    expect(
      await pod.metric(`source_delay_seconds{sink="tables",table="${scene.name}.stock"}`),
    ).toBeGreaterThan(3600);
    await picture('mirror');
  },
);

story(
  'a process that fails for good leaves its cause and remedy on the page',
  async ({ scene }) => {
    await scene.open({ spec: { badRecords: { policy: 'Stop' } } });
    const { pod, shows, picture } = await watch(scene);
    await shows(/Ingesting/);
    await scene.send({ id: 'none' });
    expect((await pod.exited).code).toBe(1);
    await shows(
      /These figures are \d+ s old[^]*BadRecord\s+the process has ended: [^]*Remedy\s+Mend the spec/,
    );
    await picture('fatal');
  },
);

story(
  'on a phone, a refresh keeps scroll, focus and selection, and old figures say so',
  async ({ scene }) => {
    await scene.open({ partitions: 3 });
    await scene.produce(30);
    const { pod, page, shows, hides, picture, errors } = await watch(scene, PHONE);
    await shows(/\.events\s+30\s/);
    const box = page.locator('[data-key=Tables] .scrolls');
    await page.getByRole('link').focus();
    await page.locator('[data-key="Last checkpoint"] b').selectText();
    await page.getByRole('link').focus();
    await box.evaluate((node) => (node.scrollIntoView(), (node.scrollLeft = 90)));
    const state = () =>
      page.evaluate(`[document.activeElement.textContent, String(getSelection()),
      document.querySelector('[data-key=Tables] .scrolls').scrollLeft, document.documentElement.scrollWidth]`);
    const before = await state();
    expect(before).toEqual(['Pipelines', expect.stringMatching(/ago$/), 90, PHONE.width]);
    await scene.produce(5);
    await shows(/\.events\s+35\s/);
    await shows(/The selected text is \d+ s old/, '#warnings');
    expect(await state()).toEqual(before);
    expect(errors).toEqual([]);
    await picture('phone');

    pod.signal('SIGSTOP');
    try {
      await shows(/These figures are \d+ s old/, '#warnings');
      await sleep(100);
      expect((await page.locator('#old').boundingBox()).y).toBe(0);
      expect(await page.evaluate('scrollY')).toBeGreaterThan(500);
      await picture('phone-stopped', false);
    } finally {
      pod.signal('SIGCONT');
    }
    await hides(/These figures are/);
    await pod.stop('SIGKILL');
    await eventually(async () =>
      expect(await page.locator('#old').innerText()).toMatch(/does not answer/),
    );
  },
);
