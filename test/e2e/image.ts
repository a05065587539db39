import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT } from '../support/built-cli.ts';
import { RESTRICTED, stack } from './stack.ts';
import { eventually, story } from './story.ts';

/** Runs a script in a pod with only /tmp to write, and gives its log. */
async function runPod(name, script, { env, ...identity }) {
  const user = await stack.newUser(`image-${name}`);
  const container = {
    ...{ name: 'main', image: 'frazil:test', command: ['sh', '-ec', script], env },
    securityContext: { ...RESTRICTED, readOnlyRootFilesystem: true, ...identity },
    resources: { requests: { cpu: '50m' } },
    volumeMounts: [{ name: 'tmp', mountPath: '/tmp' }],
  };
  const spec = {
    restartPolicy: 'Never',
    containers: [container],
    volumes: [{ name: 'tmp', emptyDir: {} }],
  };
  await eventually(() => user.get('serviceaccount/default')).toBeDefined();
  await user.apply({ apiVersion: 'v1', kind: 'Pod', metadata: { name }, spec });
  const phase = async () => (await user.get(`pod/${name}`)).status.phase;
  await eventually(phase).toMatch(/Succeeded|Failed/);
  const log = await user.logs(name);
  expect(await phase(), log).toBe('Succeeded');
  return log;
}

export const image = () =>
  story('the image', 'image', () => {
    test('it lands rows as any user, with only /tmp to write, and has no tools of the build', async () => {
      const script = `
        frazil --version
        cat >/tmp/all.yaml <<'EOF'
${text('examples/catalog.yaml')}---
${text('examples/filter/pipeline.yaml')}EOF
        frazil validate -f /tmp/all.yaml
        echo "$INPUT" >/tmp/input
        frazil run -f /tmp/all.yaml --input /tmp/input --warehouse /tmp/lake
        find /tmp/lake -name '*.parquet'
        test ! -e /opt/frazil/node_modules/typescript`;
      const env = [{ name: 'INPUT', value: text('examples/filter/messages.jsonl').trim() }];
      const log = await runPod('land', script, { env, runAsUser: 1_000_680_000 });
      expect(log.split('\n')).toContain(JSON.parse(text('package.json')).version);
      expect(log).toMatch(/^\/tmp\/lake\/.*\.parquet$/m);
    });

    test('as its own user it starts from the code that the build compiled', async () => {
      const env = [{ name: 'NODE_DEBUG_NATIVE', value: 'COMPILE_CACHE' }];
      const log = await runPod('start', 'frazil --version', { env });
      expect(log).toMatch(/cli\/program\.js was accepted/);
    });
  });

const text = (path) => readFileSync(`${ROOT}/${path}`, 'utf8');
