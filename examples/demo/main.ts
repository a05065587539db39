#!/usr/bin/env node
/** `npm start`, or `frazil-demo` once installed: the moderation example from end to end, on a local folder and with no server. */
import { createWriteStream } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { relative } from 'node:path';
import { pipeline as pump } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { pino } from 'pino';
import { counted, print } from '../../cli/output.ts';
import { selectPipelines } from '../../cli/options.ts';
import { runCli } from '../../cli/program.ts';
import { loadResources } from '../../crds/load.ts';
import { runPipeline } from '../../runtime/pipeline.ts';
import { Monitor } from '../../runtime/health/monitor.ts';
import { messages } from '../generator/messages.ts';

const MESSAGES = 500_000;
const BROKEN = ['{"message_body":"gun","timestamp":"yesterday"}', '{"message_body":"cut off'];
const FOLDER = '.demo';
const INPUT = `${FOLDER}/messages.jsonl`;
const WAREHOUSE = `${FOLDER}/warehouse`;
/** From this file's place in dist/. */
const EXAMPLES = relative('.', fileURLToPath(new URL('../../../examples', import.meta.url)));
const FILES = [`${EXAMPLES}/catalog.yaml`, `${EXAMPLES}/moderation/pipeline.yaml`];
const FLAGS = [...FILES.flatMap((file) => ['-f', file]), '--warehouse', WAREHOUSE];
const QUERY = ['profanity', 'safe']
  .map(
    (kind) =>
      `SELECT profanity_type, count(*) AS messages, min(message_body) AS example FROM raw_messages.${kind}_messages GROUP BY 1`,
  )
  .join(' UNION ALL ');
const BAR_WIDTH = 30;

function* lines(): Generator<string> {
  const chunk = [...BROKEN];
  for (const message of messages(MESSAGES - BROKEN.length)) {
    if (chunk.length >= 1000) yield `${chunk.splice(0).join('\n')}\n`;
    chunk.push(JSON.stringify(message));
  }
  yield `${chunk.join('\n')}\n`;
}

let shown = 0;

function showProgress({ recordsRead }: Monitor): void {
  if (recordsRead === shown) return;
  shown = recordsRead;
  const bar = '#'.repeat(Math.round((BAR_WIDTH * recordsRead) / MESSAGES)).padEnd(BAR_WIDTH, '.');
  const line = `[${bar}] ${counted(recordsRead, 'record')} read`;
  process.stdout.write(process.stdout.isTTY ? `\r${line}` : `${line}\n`);
}

async function ingest(): Promise<void> {
  const resources = await loadResources(FILES);
  const [pipeline] = selectPipelines(resources, undefined);
  const monitor = new Monitor();
  const started = performance.now();
  const ticker = setInterval(showProgress, 400, monitor);
  const quiet = { log: pino({ level: 'warn' }), stop: new AbortController().signal };
  try {
    await runPipeline({
      resources,
      pipeline,
      monitor,
      input: INPUT,
      warehouse: WAREHOUSE,
      ...quiet,
    });
  } finally {
    clearInterval(ticker);
  }
  showProgress(monitor);
  const seconds = ((performance.now() - started) / 1000).toFixed(1);
  await print(`\nCommitted ${counted(monitor.totals.written, 'row')} in ${seconds} s.\n`);
  await print(`What Kafka and ClickHouse would have had is in ${WAREHOUSE}/_sinks.\n`);
}

async function announce(...args: string[]): Promise<void> {
  const words = args.map((word) => (word.includes(' ') ? `"${word}"` : word));
  await print(`\n$ npx frazil ${words.join(' ')}\n`);
}

await rm(FOLDER, { recursive: true, force: true });
await mkdir(FOLDER);
await print(
  `Writing ${counted(MESSAGES, 'message')} to ${INPUT}; ${BROKEN.length} are broken on purpose.\n`,
);
await pump(lines(), createWriteStream(INPUT));

await announce('run', ...FLAGS, '--input', INPUT);
await ingest();
for (const args of [
  ['query', ...FLAGS, QUERY],
  ['audit', ...FLAGS, '--deep'],
  ['audit', ...FLAGS, '--offset', 'profanity_words:0:7'],
]) {
  await announce(...args);
  const exitCode = await runCli(args);
  if (exitCode !== 0) process.exitCode = exitCode;
}
