import { afterAll, beforeAll } from 'vitest';
import { startClickHouse } from '../lab/clickhouse.ts';
import { useLab } from '../pipeline/lab.ts';
import { World } from './world.ts';

export function useWorlds(options = {}) {
  const { lab, story } = useLab(options);
  let house;
  beforeAll(async () => void (house = await startClickHouse()));
  afterAll(() => house?.stop());
  return { story, newWorld: (scene) => new World(scene, lab, house) };
}

/** Waits until the pods have decided all that was sent, and then stops them. */
export async function settle(world: World) {
  await world.stopLoad();
  await world.untilCaughtUp();
  await world.scale(0);
  await Promise.all(world.scene.pods.map(({ exited }) => exited));
}
