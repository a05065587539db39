import { expect } from 'vitest';
import { commitTo } from '../pipeline/scene.ts';
import { eventually } from '../support/eventually.ts';
import { sabotage } from '../support/sabotage.ts';
import { findDamage } from './checker.ts';
import { useWorlds } from './stage.ts';

const { story, newWorld } = useWorlds();

story(
  'the checker finds the damage that is done with the fence switched off',
  async ({ scene }) => {
    const world = newWorld(scene);
    await world.open();
    scene.configure({
      env: sabotage({
        'runtime/model/ledger/state.ts': { 'LedgerState.prototype.validate': () => 'valid' },
        'runtime/sinks/iceberg/receipts.ts': { 'Receipts.prototype.reaches': () => false },
      }),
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
        expect.stringContaining('the table events repeats 59'),
        expect.stringContaining('the ledger repeats 60'),
      ]),
    );
  },
);
