/** The page of `frazil run --ui`, in a real browser. */
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect } from 'vitest';
import { messages } from '../../../examples/generator/messages.ts';
import { startBrowser } from '../../lab/browser.ts';
import { viewPage } from '../../lab/status-page.ts';
import { useLab } from '../../pipeline/lab.ts';
import { commitTo, refusal } from '../../pipeline/scene.ts';
import { example, exampleLines } from '../../support/specs.ts';

const MARKUP = '<img src=x onerror="document.title=1">';
const CONTENT = 'a-private-word';
const { lab, story } = useLab();
let browser;
beforeAll(async () => void (browser = await startBrowser()));
afterAll(() => browser?.close());

async function openPage(pod) {
  const view = await viewPage(browser, (await pod.logged('serving the status page')).url);
  await view.open(/^default\//);
  return view;
}

story(
  'shows a pipeline live, in light and dark, with nothing of its records and nothing from outside',
  async ({ scene }) => {
    const resources = example('moderation');
    const { spec } = resources.at(-1);
    spec.source.kafka.bootstrapServers = lab.kafka.bootstrapServers;
    spec.sinks = spec.sinks.filter(({ clickhouse }) => !clickhouse);
    Object.assign(spec, {
      checkpoint: { interval: '1s' },
      eventTime: { column: 'timestamp', maxOutOfOrderness: '5s' },
    });
    scene.configure({ resources, catalogName: 'lakehouse' });
    const topic = await lab.topics.create({ topic: spec.source.kafka.topics[0], partitions: 4 });
    await lab.topics.create({ topic: 'output-topic' });
    const [good] = exampleLines('moderation/messages.jsonl');
    await lab.topics.produce(topic, [`{"${CONTENT}`, good.replace(/20\d\d-[^"]*/, CONTENT)]);
    let isLoading = true;
    const load = (async () => {
      for (let seed = 1; isLoading; seed++, await sleep(300)) {
        const timestamp = new Date().toISOString();
        const batch = [...messages(400, seed)].map((each, index) => ({
          value: JSON.stringify({ ...each, timestamp }),
          partition: index % 4,
        }));
        await lab.topics.produce(topic, batch);
      }
    })();
    const pod = await scene.start('--ui', '0');
    await pod.logged('checkpoint committed');
    const { url, page, requests, errors, shows, picture } = await openPage(pod);

    await shows(/Every offset is accounted for/);
    await shows(
      /Malformed\s+1\s[^]*BadValue\s+1\s+timestamp|BadValue\s+1\s+timestamp[^]*Malformed\s+1\s/,
    );
    await shows(/raw_messages\.safe_messages[^]*append/);
    await shows(/profanity_words\s+3\s+[\d,]+\s+\d+ s\s+20\d\d-/);
    await shows(/[1-9][\d,.]*\/s\s*safe\s+Iceberg append/);
    await shows(/(committed[^]*){12}/);
    const colours = [];
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      colours.push(await page.evaluate('getComputedStyle(document.body).backgroundColor'));
      await picture(`status-${colorScheme}`);
    }
    expect(colours).toEqual(['rgb(244, 246, 249)', 'rgb(15, 20, 26)']);
    for (const hidden of [CONTENT, 'darn', lab.s3.secretAccessKey])
      expect(await page.content()).not.toContain(hidden);
    expect(requests.filter((each) => !each.startsWith(url))).toEqual([]);
    expect(errors).toEqual([]);

    isLoading = false;
    await load;
    await pod.stop();
    await shows(/These figures are \d+ s old/);
  },
);

story(
  "shows a failure's words as text, and answers only reads from this machine",
  async ({ scene }) => {
    await scene.open({ checkpoint: { tolerableFailures: 100 } });
    const pod = await scene.start('--ui', '0');
    await pod.logged('reading');
    scene.intercept((request) => (commitTo('_ledger')(request) ? refusal(400, MARKUP) : undefined));
    await scene.produce(5);
    const { url, page, shows } = await openPage(pod);
    await shows(new RegExp(`NotIngesting[^]*failed\\s.*${MARKUP}`));
    expect(await page.locator('img').count()).toBe(0);

    expect((await fetch(url, { method: 'POST' })).status).toBe(405);
    expect((await fetch(`${url}pipelines/default/other`)).status).toBe(404);
    const foreign = await new Promise((resolve) =>
      get(url, { headers: { host: 'elsewhere.example' } }, resolve),
    );
    expect(foreign.resume().statusCode).toBe(403);
  },
);
