/** What the commands answer when all is well and when it is not: exit codes, JSON and reasons. */
import { readFileSync } from 'node:fs';
import { computed, pipeline, sink, table } from '../../support/specs.ts';
import { type Build, jsonLines, runFrazil } from '../support/build.ts';
import { canal } from '../support/canal.ts';
import { type Lake, withLake } from '../support/lake.ts';
import { refusal } from '../support/memory-s3.ts';
import { type Listing, note, noteShape } from './listing.ts';

const EVENTS = table('events', { id: 'int!', at: 'timestamptz', size: 'int', extra: 'string' });
const at = '2025-09-11T09:00:00Z';
const RUN = ['run', '--input', '-'];

/** Each trial is listed with its exit code, and the shape of any JSON that it prints. */
function trials(build: Build, lake: Lake, listing: Listing) {
  async function trial(name, args, resources = undefined, records = []) {
    const spec = resources ? ['-f', lake.specify(resources)] : [];
    const { code, stdout } = await runFrazil(build, [...args, ...spec], {
      stdin: jsonLines(records),
    });
    note(listing, name, `exit code ${code}`);
    if (!args.includes('json')) return stdout;
    const printed = JSON.parse(stdout);
    noteShape(listing, `${name}: $`, printed);
    return printed;
  }

  async function failingRun(name, resources, records = [], args = RUN) {
    const log = lake.write('termination', 'null');
    await trial(name, [...args, '--termination-log', log], resources, records);
    const report = JSON.parse(readFileSync(log, 'utf8'));
    note(listing, name, `reason ${report?.reason}`, report?.lasting ? 'lasting' : 'passing');
    noteShape(listing, 'the termination log: $', report);
  }

  async function deadLetters(name, resources) {
    const letters = await trial(
      name,
      ['dead-letters', 'list', '--values', '-o', 'json'],
      resources,
    );
    for (const { offset, reason } of letters) note(listing, name, `offset ${offset} is ${reason}`);
  }

  return { trial, failingRun, deadLetters, listing, lake };
}

type Trials = ReturnType<typeof trials>;

async function tryUsage({ trial, failingRun, listing, lake }: Trials) {
  const plain = [EVENTS, pipeline({ sinks: [sink('events')] })];
  await trial('--version', ['--version']);
  await trial('an unknown command', ['unknown']);
  await trial('run without -f', ['run']);
  await trial('validate, with a misspelt field', ['validate'], [EVENTS, pipeline({ sinkz: [] })]);
  await trial('query, with bad SQL', ['query', 'SELEC 1'], plain);
  await failingRun('run, with a missing table resource', plain.slice(1));
  await failingRun(
    'run, with a missing input',
    plain,
    [],
    ['run', '--input', `${lake.write('a', '')}.gone`],
  );

  const draft = await trial('init', ['init', '--input', '-'], undefined, [{ id: 1, at }]);
  await trial('validate, of what init prints', ['validate', '-f', lake.write('draft.yaml', draft)]);

  const values = `SELECT 9007199254740993 AS long, 1.50 AS decimal, '${at}'::TIMESTAMPTZ AS time, 'hi'::BLOB AS bytes`;
  const printed = await trial('query -o json', ['query', values, '--output=json'], plain);
  note(listing, 'query -o json', `prints ${printed.trim()}`);

  lake.s3.intercept = () => refusal(403, 'AccessDenied');
  await failingRun('run, when the store refuses', plain, [{ id: 1 }]);
  await trial('maintain, when the store refuses', ['maintain', '-o', 'json'], plain);
}

async function tryRecords({ trial, failingRun, deadLetters, listing, lake }: Trials) {
  const spec = {
    source: { maxRecordSize: '1Ki', columns: [{ name: 'text', type: 'string' }] },
    eventTime: { column: 'at', lateRecords: 'DeadLetter' },
    transform: {
      filter: 'id IS DISTINCT FROM 0',
      columns: computed({ size: 'text::INTEGER' }),
      deduplicate: { key: ['id'], window: '1h' },
    },
    sinks: [sink('events')],
  };
  const resources = [EVENTS, pipeline(spec)];
  const records = [
    ...[{ id: 1, at }, { id: 0, at }, { id: 1, at }, 'broken', { id: 1.5, at }, { at }],
    { id: 2, at, text: 'x' },
    { id: 3, at, extra: 'x'.repeat(2000) },
    `{"id":4,"extra":${'['.repeat(150)}${']'.repeat(150)}}`,
  ];
  await trial('run', RUN, resources, records);
  records.push({ id: 5, at: '2025-09-10T09:00:00Z' }, { id: 6, at });
  await trial('run', RUN, resources, records);
  await deadLetters('dead-letters list', resources);
  await trial('audit', ['audit', '-o', 'json'], resources);
  for (const offset of [0, 1, 2, 3, 99]) {
    const name = `audit --offset, of offset ${offset}`;
    const [{ fates }] = await trial(
      name,
      ['audit', '--offset', `events:0:${offset}`, '-o', 'json'],
      resources,
    );
    note(listing, name, ...fates.map(({ outcome }) => `outcome ${outcome}`));
  }
  await trial('dead-letters replay', ['dead-letters', 'replay'], resources);
  await trial('maintain', ['maintain', '-o', 'json'], resources);

  await failingRun('run, with an input that changed', resources, records.toSpliced(1, 1, '{}'));
  const stopping = pipeline({ ...spec, badRecords: { policy: 'Stop' } });
  await failingRun('run, with a bad record under Stop', [EVENTS, stopping], [...records, 'broken']);

  for (const key of lake.s3.keys(/\/events\/data\//)) lake.s3.objects.delete(key);
  const name = 'audit --deep, with data files gone';
  const [{ faults }] = await trial(name, ['audit', '--deep', '-o', 'json'], resources);
  note(listing, name, ...faults.map(({ kind }) => `fault ${kind}`));

  for (const key of lake.s3.keys(/_ledger\//)) lake.s3.objects.delete(key);
  await failingRun('run, with the ledger gone', resources, records);
}

async function tryChanges({ trial, failingRun, deadLetters }: Trials) {
  const dynamic = {
    catalogRef: { name: 'lake' },
    namespace: 'db',
    table: '${table}',
    maxTables: 1,
  };
  const mirror = (onSchemaConflict) => [
    pipeline({
      source: { format: 'canal-json' },
      sinks: [{ name: 'mirror', iceberg: { dynamic, mode: 'upsert', onSchemaConflict } }],
    }),
  ];
  const first = [canal('INSERT', 'items', { id: 'int', size: 'int' }, { id: '1', size: '1' })];
  const records = [
    ...first,
    canal('INSERT', 'items', { id: 'int', size: 'date' }, { id: '2', size: '2025-09-11' }),
    canal('INSERT', 'no/name', { id: 'int' }, { id: '1' }),
    canal('INSERT', 'second', { id: 'int' }, { id: '1' }),
  ];
  await trial('run, of changes', RUN, mirror('Stop'), first);
  await failingRun('run, with a retyped column under Stop', mirror('Stop'), records);
  await trial('run, of changes', RUN, mirror('SkipTable'), records);
  await deadLetters('dead-letters list, of changes', mirror('SkipTable'));
}

export async function observeResults(build: Build): Promise<Listing> {
  const listing = {};
  for (const work of [tryUsage, tryRecords, tryChanges])
    await withLake((lake) => work(trials(build, lake, listing)));
  return listing;
}
