/** Compares every sink with what was produced, using none of Frazil's code. */
import { readParquetFolder } from '../lab/pyiceberg.ts';
import { range } from '../pipeline/scene.ts';
import { isBad, KEYS, PARTITIONS, type World } from './world.ts';

function differences(place: string, found: number[], expected: number[]): string[] {
  const surplus = new Map(expected.map((id) => [id, -1]));
  for (const id of found) surplus.set(id, (surplus.get(id) ?? 0) + 1);
  const kinds = { lacks: (count) => count < 0, repeats: (count) => count > 0 };
  return Object.entries(kinds).flatMap(([verb, holds]) => {
    const ids = [...surplus].filter(([, count]) => holds(count)).map(([id]) => id);
    return ids.length > 0 ? `${place} ${verb} ${ids.length}, such as ${ids.slice(0, 5)}` : [];
  });
}

/** Nothing, if all is well. */
export async function findDamage({ scene, lab, house, topic, folder }: World): Promise<string[]> {
  const all = range(0, scene.sent);
  const good = all.filter((id) => !isBad(id));
  const latest = [...new Map(good.map((id) => [id % KEYS, id])).values()];
  const idAt = (partition, offset) => Number(offset) * PARTITIONS + partition;
  const ids = (rows) => rows.map(({ id }) => id);

  const sent = (await lab.kafka.javaConsume(topic)).map(({ value }) => JSON.parse(value));
  const letters = await lab.java.read(scene.deadLetters);
  const accounted = (await lab.java.read(scene.ledger)).flatMap((row) =>
    range(Number(row.from_offset), Number(row.to_offset)).map((offset) =>
      idAt(row.partition, offset),
    ),
  );
  return [
    ...differences('the table', await scene.ids('events'), good),
    ...differences('the upserted table', await scene.ids('latest'), latest),
    ...differences('the topic', ids(sent), good),
    ...differences('the folder', ids((await readParquetFolder(lab.s3, folder)).rows), good),
    ...differences(
      'ClickHouse',
      ids(await house.query(`SELECT id FROM ${scene.name} FINAL`)),
      good,
    ),
    ...differences(
      'the dead letters',
      letters.map((row) => idAt(row.partition, row.offset)),
      all.filter(isBad),
    ),
    ...differences('the ledger', accounted, all),
  ];
}
