/** What `schemaEvolution` costs while the schema stands still. */
import { LANDED, prepareLanding } from './landing.ts';
import { inTurns } from './measure.ts';
import { printTable, printTargets } from './report.ts';
import { setStage } from './stage.ts';

const results = [];
const stage = await setStage();
try {
  for (const workload of LANDED) {
    const land = await prepareLanding(stage, workload);
    const [off, on] = await inTurns(
      [false, true].map((schemaEvolution) => [
        `${workload.name}, schemaEvolution: ${schemaEvolution}`,
        () => land({ options: { schemaEvolution } }),
      ]),
    );
    results.push({ name: workload.name, off, on });
  }
} finally {
  await stage.stop();
}

printTable(
  ['Workload', 'CPU seconds, off', 'On', 'Peak MiB, off', 'On'],
  results.map(({ name, off, on }) => [
    name,
    off.cpuSeconds,
    on.cpuSeconds,
    off.peakMiB,
    on.peakMiB,
  ]),
);
printTargets(
  results.map(({ name, off, on }) => ({
    what: `${name}: CPU time with evolution, against without`,
    figure: on.cpuSeconds / off.cpuSeconds,
    most: 1.25,
  })),
);
