/** The operator's page in a browser, through a port-forward that drops. */
import { expect } from 'vitest';
import { startBrowser } from '../lab/browser.ts';
import { viewPage } from '../lab/status-page.ts';
import { pipeline, sink, table } from '../support/specs.ts';
import { BROKERS, stack } from './stack.ts';
import { eventually } from './story.ts';

/** Beside `orders`, which has three pods and has upserted so many keys. */
export async function expectTruePage({ user }, namespace, keys) {
  const topic = await stack.topics.create();
  await stack.topics.produce(topic, ['{"id":1}', '{"id":"none"}']);
  const spec = {
    source: { kafka: { bootstrapServers: BROKERS, topics: [topic], sessionTimeout: '15s' } },
    pod: { resources: { requests: { cpu: '50m' } } },
    checkpoint: { interval: '2s' },
    badRecords: { policy: 'Stop' },
    sinks: [sink('strict')],
  };
  await user.apply(table('strict', { id: 'int' }), pipeline(spec, 'strict'));
  const browser = await startBrowser();
  let link = await stack.reachOperator(8080);
  try {
    const { shows, hides, open, picture, text } = await viewPage(
      browser,
      `http://${link.address}/`,
    );
    await eventually(() => user.ready('streamingpipeline/strict')).toMatchObject({
      reason: 'BadRecord',
    });
    await shows(
      new RegExp(
        `${namespace}/strict\\s+BadRecord[^]*${namespace}/orders\\s+Ingesting\\s+0\\s+0 s`,
      ),
    );
    await shows(/strict BadRecord for .* still going on[^]*id \(int\)[^]*Remedy\s+Mend the spec/);
    await picture('cluster-list');

    await open(`${namespace}/orders`);
    await shows(new RegExp(`none was lost[^]*db\\.orders\\s+${keys}\\s`));
    await picture('cluster-pipeline');
    await link.stop();
    await shows(/These figures are \d+ s old/, '#warnings');
    link = await stack.reachOperator(8080, link.port);
    await hides(/These figures are/);

    await user.patch('streamingpipeline/strict', {
      spec: { badRecords: { policy: 'DeadLetter' } },
    });
    await user.waitUntilReady('streamingpipeline/strict');
    await open('Pipelines');
    await open(`${namespace}/strict`);
    await shows(/DeadLetters[^]*BadValue\s+1\s+id \(int\)[^]*BadRecord for .*, until/);
    await picture('cluster-after-incident');
    const [, command] = /kubectl (exec .* dead-letters list .*)/.exec(await text());
    expect((await user.kubectl(command.split(' '))).stdout).toContain('"none"');
    const columns = (await user.kubectl(['get', 'streamingpipeline/strict'])).stdout;
    expect(columns).toMatch(/DEAD-LETTERS +LAG-SECONDS +DELAY-SECONDS.*\n.*Ingesting/);
  } finally {
    await Promise.all([browser.close(), link.stop()]);
  }
  await user.kubectl(['delete', 'streamingpipeline/strict', '--wait=false']);
}
