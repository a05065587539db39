import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { usageOf } from '../bench/measure.ts';
import { findDamage } from './checker.ts';
import { settle, useWorlds } from './stage.ts';

const MINUTES = Number(process.env.FRAZIL_SOAK_MINUTES ?? 30);
const PERIODS = 6;
const SAMPLES = 30;
const { story, newWorld } = useWorlds();

const median = (numbers: number[]) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

story(
  `one pod with every kind of sink stays level for ${MINUTES} minutes`,
  { timeout: (MINUTES + 10) * 60_000 },
  async ({ scene }) => {
    const world = newWorld(scene);
    await world.open();
    scene.configure({ kafka: {}, checkpoint: { interval: '5s' } });
    await world.scale(1);
    const [{ pid }] = world.pods;
    world.startLoad(240);

    const periods = [];
    while (periods.length < PERIODS) {
      const [sizes, handles] = [[], []];
      while (sizes.length < SAMPLES) {
        await sleep((MINUTES * 60_000) / PERIODS / SAMPLES);
        sizes.push(Math.round(usageOf(pid).nowMiB));
        handles.push(readdirSync(`/proc/${pid}/fd`).length);
      }
      periods.push({ residentMiB: median(sizes), handles: median(handles) });
      console.log(periods.at(-1));
      await scene.maintain('--expire-snapshots-older-than', '1m');
    }
    await settle(world);

    // The first period is for warming up.
    const [settled, last] = [periods[1], periods.at(-1)];
    expect(world.crashes).toEqual([]);
    expect(await findDamage(world)).toEqual([]);
    expect(last.residentMiB).toBeLessThan(1.1 * settled.residentMiB);
    expect(last.handles).toBeLessThan(1.1 * settled.handles);
  },
);
