import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { commitTo } from '../pipeline/scene.ts';
import { builtCli } from '../support/built-cli.ts';
import { eventually } from '../support/eventually.ts';
import { findDamage } from './checker.ts';
import { useWorlds } from './stage.ts';

const { story, newWorld } = useWorlds();

story(
  'the checker finds the damage that is done with the fence switched off',
  async ({ scene }) => {
    const world = newWorld(scene);
    await world.open();
    const runtime = join(dirname(builtCli()), '../runtime');
    const sabotage = `
    (await import('file://${runtime}/ledger/state.js')).LedgerState.prototype.judge = () => 'valid';
    (await import('file://${runtime}/targets/receipts.js')).Receipts.prototype.reaches = () => false;`;
    scene.configure({
      env: { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(sabotage)}` },
    });
    await world.produce(60);
    await scene.start();
    const { pod, release } = await scene.hold(commitTo('_ledger'));
    pod.signal('SIGSTOP');

    scene.configure({ env: {} });
    await scene.catchUp();
    expect(await findDamage(world)).toEqual([]);
    release();
    pod.signal('SIGCONT');
    await eventually(async () => expect((await scene.ids()).length).toBeGreaterThan(60));
    await pod.stop('SIGKILL');
    expect(await findDamage(world)).toEqual(
      expect.arrayContaining([
        expect.stringContaining('the table repeats 59'),
        expect.stringContaining('the ledger repeats 60'),
      ]),
    );
  },
);
