import { readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { LocalStorage } from '../../../../iceberg/storage/local-storage.ts';
import * as keys from '../../../../runtime/transform/deduplication/keys.ts';
import * as ledger from '../../../../runtime/commit/ledger.ts';
import { guarded, replace } from '../../../support/guarded.ts';
import { pipeline, sink, table } from '../../../support/specs.ts';
import { stream } from '../../../support/workspace.ts';
import { failureOf, filesIn, ids, offsets } from '../../commit/faults.ts';

const specs = (source = {}) => [
  table('t', { id: 'int' }),
  pipeline({
    source,
    sinks: [sink('t')],
    transform: { deduplicate: { key: ['id'], window: '1h' } },
  }),
];
const ROWS = 'SELECT id FROM db.t ORDER BY 1';

async function afterDamage(damage) {
  const send = stream(specs());
  await send(ids(0, 2));
  const run = await send(ids(2, 4));
  damage(filesIn(run.warehouse, /\.keys$/)[0]);
  const audit = await run.audit({ deep: true });
  return { send, run, audit, failure: await failureOf(send([{ id: 0 }, { id: 3 }])) };
}

for (const [name, damage] of Object.entries({ deleted: rmSync, 'cut short': truncateSync })) {
  guarded(`a file of keys that is ${name} lets no duplicate pass`, {
    act: () => afterDamage(damage),
    async check({ run, audit, failure }) {
      expect(failure).toMatchObject({
        reason: 'KeysLost',
        message: expect.stringMatching(/\.keys is gone or damaged.* offsets 0-1 of/),
      });
      expect(audit.faults).toMatchObject([{ kind: 'keys', offsets: [offsets(0, 2)] }]);
      expect(await run.column(ROWS)).toEqual([0, 1, 2, 3]);
    },
    removeMend: () => replace(keys, 'fetchKeyFiles', async () => []),
  });
}

test('a replay with only an id goes on with the keys that are left', async () => {
  const { send } = await afterDamage(rmSync);
  const run = await send([], specs({ replay: { id: 'go-on' } }));
  expect(await run.column(ROWS)).toEqual([0, 0, 1, 2, 3]);
  expect(await run.audit({ deep: true })).toMatchObject({ ok: true, notes: [{ kind: 'keys' }] });
});

guarded("a process that draws another's checkpoint id leaves its keys alone", {
  async act() {
    const send = stream(specs());
    const run = await send(ids(0, 2));
    const taken = ledger.newCheckpointId();
    const theirs = join(dirname(filesIn(run.warehouse, /\.keys$/)[0]), `${taken}.keys`);
    writeFileSync(theirs, 'theirs');
    const spy = replace(ledger, 'newCheckpointId', () => (spy.mockRestore(), taken));
    await send([{ id: 0 }, { id: 2 }]);
    return { run, held: readFileSync(theirs, 'latin1') };
  },
  async check({ run, held }) {
    expect(held).toBe('theirs');
    expect(await run.column(ROWS)).toEqual([0, 1, 2]);
  },
  removeMend() {
    const { create } = LocalStorage.prototype;
    replace(LocalStorage.prototype, 'create', async function (location, bytes) {
      if (!location.endsWith('.keys')) await create.call(this, location, bytes);
    });
  },
});
