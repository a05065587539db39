/** Compares every sink with what was produced, using none of Frazil's code. */
import { readParquetFolder } from '../lab/pyiceberg.ts';
import { range } from '../pipeline/scene.ts';
import { isBad, KEYS, UPSERTED, type World } from './world.ts';

function differences(place: string, found: unknown[], expected: unknown[]): string[] {
  const surplus = new Map();
  for (const id of expected) surplus.set(id, (surplus.get(id) ?? 0) - 1);
  for (const id of found) surplus.set(id, (surplus.get(id) ?? 0) + 1);
  const kinds = { lacks: (count) => count < 0, repeats: (count) => count > 0 };
  return Object.entries(kinds).flatMap(([verb, holds]) => {
    const ids = [...surplus].filter(([, count]) => holds(count)).map(([id]) => id);
    return ids.length > 0 ? `${place} ${verb} ${ids.length}, such as ${ids.slice(0, 5)}` : [];
  });
}

const isWithin = (record, ranges) =>
  ranges.some(
    ({ partition, epoch, from, to }) =>
      partition === record.partition &&
      epoch === record.epoch &&
      from <= record.offset &&
      record.offset < to,
  );

/**
 * Every record that the pipeline can have read, in the order of reading: those in the log, and those
 * cut from it that are reported as read. Each reported divergence starts an epoch of its partition.
 */
async function recordsRead({ scene, lab, truncations }: World, divergences) {
  const logged = (await lab.kafka.javaConsume(scene.name)).map(({ partition, offset, value }) => {
    return { partition, offset, id: Number(/\d+/.exec(value)[0]), epoch: 0 };
  });
  const cut = [];
  const unexplained = new Set(divergences);
  for (const { partition, from, ids } of truncations) {
    const report = divergences.find((each) => each.partition === partition && each.from === from);
    if (!report || report.to > from + ids.length) continue;
    unexplained.delete(report);
    const { epoch } = report;
    for (const offset of range(from, report.to))
      cut.push({ partition, offset, epoch, id: ids[offset - from] });
    for (const record of logged)
      if (record.partition === partition && record.offset >= from) record.epoch++;
  }
  const records = [...logged, ...cut].sort((a, b) => a.epoch - b.epoch || a.offset - b.offset);
  return { records, unexplained: [...unexplained] };
}

/**
 * Nothing, if each record is in each sink once, except exactly those that are reported lost there.
 * @param losses the audit's findings that name offsets
 */
export async function findDamage(world: World, losses = []): Promise<string[]> {
  const { scene, lab, house, topic, folder, truncations } = world;
  const named = (matches) => losses.filter(matches).flatMap(({ offsets }) => offsets);
  const { records, unexplained } = await recordsRead(
    world,
    named(({ kind }) => kind === 'diverged'),
  );
  const ids = (rows) => rows.map(({ id }) => id);
  const owedTo = (name) => {
    const lost = named(({ place }) => place === name);
    return records.filter((record) => !isWithin(record, lost));
  };
  const good = (some) => ids(some).filter((id) => !isBad(id));
  const upserted = async (name) => {
    const latest = new Map(good(owedTo(scene.table(name))).map((id) => [id % KEYS, id]));
    return differences(`the upserted table ${name}`, await scene.ids(name), [...latest.values()]);
  };
  // A sink that does not wait for checkpoints may have records that were cut before one came.
  const unread = new Set(truncations.flatMap((each) => each.ids));
  for (const { id } of records) unread.delete(id);
  const decided = (rows) => ids(rows).filter((id) => !unread.has(id));

  const sent = (await lab.kafka.javaConsume(topic)).map(({ value }) => JSON.parse(value));
  const letters = await lab.java.read(scene.deadLetters);
  const address = ({ partition, epoch, offset }) => `${partition}/${epoch}/${offset}`;
  const accounted = (await lab.java.read(scene.ledger)).flatMap((row) =>
    range(Number(row.from_offset), Number(row.to_offset)).map((offset) =>
      address({ ...row, offset }),
    ),
  );
  const appended = async (name) =>
    differences(`the table ${name}`, await scene.ids(name), good(owedTo(scene.table(name))));
  return [
    ...unexplained.map((each) => `no election cut ${JSON.stringify(each)}`),
    ...(await appended('events')),
    ...(await appended('spare')),
    ...(await Promise.all(UPSERTED.map(upserted))).flat(),
    ...differences('the topic', decided(sent), good(records)),
    ...differences(
      'the folder',
      ids((await readParquetFolder(lab.s3, folder)).rows),
      good(owedTo(folder)),
    ),
    ...differences('ClickHouse', decided(await house.query(`SELECT id FROM ${scene.name} FINAL`)), [
      ...new Set(good(records)),
    ]),
    ...differences(
      'the dead letters',
      letters.map(({ partition, offset }) => `${partition}/${offset}`),
      owedTo(scene.deadLetters).flatMap((each) =>
        isBad(each.id) ? `${each.partition}/${each.offset}` : [],
      ),
    ),
    ...differences('the ledger', accounted, records.map(address)),
  ];
}
