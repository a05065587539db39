import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { randomFrom, SEED } from '../support/random.ts';
import { findDamage } from './checker.ts';
import { Faults } from './faults.ts';
import { settle, useWorlds } from './stage.ts';

const FAULTS = Number(process.env.FRAZIL_CHAOS_FAULTS ?? 25);
const AT_ONCE = 3;
const { story, newWorld } = useWorlds({ isCluster: true });

/** Draws faults by weight, after one of each kind, until enough have struck. */
async function campaign(faults: Faults, report: (struck: number) => Promise<void>) {
  const random = randomFrom(SEED);
  const counts = Object.fromEntries(faults.kinds.map(({ name }) => [name, 0]));
  const [untried, busy] = [[...faults.kinds], new Set()];
  let struck = 0;
  function draw() {
    const isFree = ({ name, group = name }) => !busy.has(group);
    const first = untried.findIndex(isFree);
    if (first >= 0) return untried.splice(first, 1)[0];
    const free = faults.kinds.filter(isFree);
    let point = random.fraction() * free.reduce((sum, { weight }) => sum + weight, 0);
    return free.find(({ weight }) => (point -= weight) < 0);
  }
  async function keepStriking() {
    while (struck < FAULTS) {
      const { name, group = name, strike } = draw();
      busy.add(group);
      const hasStruck = await strike(randomFrom(random.below(2 ** 30)));
      busy.delete(group);
      if (!hasStruck) continue;
      counts[name]++;
      if (++struck % 50 === 0) await report(struck);
      await sleep(random.below(1000));
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE }, keepStriking));
  return counts;
}

story(
  `a campaign of ${FAULTS} faults repeats nothing, and names every offset that it loses`,
  { timeout: 600_000 + FAULTS * 10_000 },
  async ({ scene }) => {
    const world = newWorld(scene);
    await world.open();
    const faults = new Faults(world);
    await faults.prepare();
    await world.scale(3);
    await Promise.all(world.pods.map((pod) => pod.logged('reading')));
    world.startLoad(120);
    const totals = async () =>
      (await scene.reader.describe(scene.ledger)).properties['frazil.totals'];
    const counts = await campaign(faults, async (struck) =>
      console.log(`${struck} faults; ${scene.sent} records sent; ${await totals()}`),
    );
    await settle(world);

    const logged = (text) => scene.pods.reduce((sum, pod) => sum + pod.logs(text).length, 0);
    console.log({
      ...{ seed: SEED, records: scene.sent, processes: scene.pods.length },
      ...{ checkpoints: logged('checkpoint committed'), fenced: logged('another writer') },
      ...{ takenOver: logged('another process decided'), counts },
      crashes: world.crashes.length,
      causes: new Set(world.crashes.map((line) => line.replaceAll(/\S*[/\d]\S*/g, '…'))),
    });
    const audit = await scene.audit('--deep');
    const losses = audit.notes.filter(({ offsets }) => offsets);
    console.log({
      stops: world.reports.length,
      losses: losses.map(({ place = 'the source', message }) => `${place}: ${message}`),
      notChecked: audit.notChecked.map(({ place, message }) => `${place}: ${message}`),
    });
    expect(await findDamage(world, losses)).toEqual([]);
    expect(audit).toMatchObject({ ok: true, faults: [] });
    for (const { message, faults: found } of world.reports) expect(found, message).not.toEqual([]);
  },
);
