import { afterAll, beforeAll, expect } from 'vitest';
import { startClickHouse } from '../lab/clickhouse.ts';
import { useLab } from '../pipeline/lab.ts';
import { eventually } from '../support/eventually.ts';
import { World } from './world.ts';

export function useWorlds() {
  const { lab, story } = useLab();
  let house;
  beforeAll(async () => void (house = await startClickHouse()));
  afterAll(() => house?.stop());
  return { story, newWorld: (scene) => new World(scene, lab, house) };
}

/** Waits until the pods have decided all that was sent, and then stops them. */
export async function settle(world: World) {
  const { scene, lab } = world;
  await world.stopLoad();
  const isCaughtUp = async () => {
    const { properties } = await lab.java.describe(scene.ledger);
    const positions = Object.entries(properties).filter(([key]) => key.includes('.position.'));
    expect(positions.reduce((sum, [, text]) => sum + JSON.parse(text).offset, 0)).toBe(scene.sent);
  };
  await eventually(isCaughtUp, 180_000);
  await world.scale(0);
  await Promise.all(scene.pods.map(({ exited }) => exited));
}
