import { expect, test, vi } from 'vitest';
import { LedgerState } from '../../runtime/model/ledger/state.ts';
import { SEED } from '../support/random.ts';
import { LENGTH, Simulation, TABLES } from './simulation.ts';
import { takes } from './stand-ins.ts';

vi.mock('../../iceberg/table/commit.ts', () => import('./stand-ins.ts'));
vi.mock('../../iceberg/table/appendable.ts', () => import('./stand-ins.ts'));
vi.mock('../../iceberg/parquet/writer.ts', () => import('./stand-ins.ts'));
vi.mock('../../runtime/sinks/iceberg/declared-table.ts', () => import('./stand-ins.ts'));

const SCHEDULES = 3000;
const offsets = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

async function expectExactlyOnce(seed) {
  const simulation = new Simulation(seed);
  await simulation.run();
  for (const partition of ['0', '1', '2']) {
    const entries = (name) =>
      simulation.tables
        .get(name)
        .paths.map((path) => path.split(':'))
        .filter(([first]) => first === partition)
        .map((parts) => parts.slice(1).map(Number));
    const all = offsets(0, LENGTH);
    expect(
      entries('ledger').flatMap((range) => offsets(...range)),
      `seed ${seed}`,
    ).toEqual(all);
    for (const name of TABLES)
      expect(entries(name).flat(), `seed ${seed}`).toEqual(
        all.filter((offset) => takes(name, offset)),
      );
  }
  return simulation.counts;
}

test(`every offset is decided once and published once, in order, under ${SCHEDULES} schedules`, async () => {
  const met = { fenced: 0, takenOver: 0, lostAnswers: 0 };
  for (let seed = SEED * SCHEDULES; seed < (SEED + 1) * SCHEDULES; seed++) {
    for (const [event, count] of Object.entries(await expectExactlyOnce(seed))) met[event] += count;
  }
  for (const count of Object.values(met)) expect(count).toBeGreaterThan(SCHEDULES / 10);
}, 300_000);

test('it fails with the fence switched off', async ({ onTestFinished }) => {
  const fence = vi.spyOn(LedgerState.prototype, 'validate').mockReturnValue('valid');
  onTestFinished(() => fence.mockRestore());
  const all = async () => {
    for (let seed = 1; seed <= 50; seed++) await expectExactlyOnce(seed);
  };
  await expect(all()).rejects.toThrow('to deeply equal');
});
