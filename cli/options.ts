import { InvalidArgumentError, Option } from 'commander';
import type { ZodType } from 'zod';
import { didYouMean } from '../crds/nearest.ts';
import { pipelineId } from '../crds/pipeline-tables.ts';
import type { Resources } from '../crds/resources.ts';
import type { StreamingPipeline } from '../crds/streaming-pipeline.ts';
import { SIZE, sizeBytes } from '../crds/units.ts';
import { messageOf } from '../iceberg/errors.ts';
import { parseTimestamp } from '../runtime/formats/temporal.ts';
import type { RecordAddress } from '../runtime/tools/audit/trace.ts';
import { UsageError } from './errors.ts';
import type { ListenAddress } from './telemetry.ts';

const LEAST_MEMORY = '64Mi';

export type OutputFormat = 'table' | 'json';

export interface CommonOptions {
  file: string[];
  warehouse?: string;
  secrets?: string;
}

export function fileOption(): Option {
  const description =
    'resources as for kubectl apply: YAML files, folders, or - for standard input';
  return new Option('-f, --file <path...>', description).makeOptionMandatory();
}

export function warehouseOption(): Option {
  return new Option('--warehouse <dir>', 'use this folder in place of every catalog').argParser(
    (text) => {
      if (text === '') throw new InvalidArgumentError('It must name a folder.');
      return text;
    },
  );
}

export function secretsOption(): Option {
  return new Option('--secrets <dir>', 'read Secrets from files named <dir>/<secret>/<key>');
}

export function configMapsOption(): Option {
  return new Option('--config-maps <dir>', 'read ConfigMaps from files named <dir>/<name>/<key>');
}

export function sampleOption(description: string): Option {
  return new Option('--sample <count>', description).argParser(wholeNumber(1, 100_000));
}

export function fromOption(): Option {
  const description = "sample a topic's earliest records, its latest, or those from a time";
  return new Option('--from <earliest|latest|time>', description)
    .argParser((text) =>
      ['earliest', 'latest'].includes(text) ? text : parseTime(text).toISOString(),
    )
    .conflicts('input');
}

export function checkStandardInput({
  input,
  file = [],
}: {
  input?: string | undefined;
  file?: string[] | undefined;
}): void {
  if (input === '-' && file.includes('-'))
    throw new UsageError('standard input cannot hold both the resources and the records');
}

export function outputOption(...others: string[]): Option {
  return new Option('-o, --output <format>', 'how to print')
    .choices(['table', 'json', ...others])
    .default('table');
}

export function listenOption(): Option {
  return new Option('--listen <[host:]port>', 'serve /metrics, /healthz and /readyz').argParser(
    parseListenAddress,
  );
}

export function uiOption(): Option {
  return new Option('--ui [port]', 'serve the status page on 127.0.0.1')
    .preset('8080')
    .argParser(wholeNumber(0, 65_535));
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

export function logLevelOption(): Option {
  const levels = ['debug', 'info', 'warn', 'error', 'silent'];
  return new Option('--log-level <level>', 'what to log').choices(levels).default('info');
}

function parseListenAddress(text: string): ListenAddress {
  const match = /^(?:\[?(.*?)\]?:)?(\d{1,5})$/.exec(text);
  const port = Number(match?.[2]);
  if (!match || port > 65_535) throw new InvalidArgumentError('It must be PORT or HOST:PORT.');
  const host = match[1] ?? process.env.FRAZIL_LISTEN_HOST ?? '127.0.0.1';
  return { host: host === '' || host === '*' ? undefined : host, port };
}

/** For a flag that stands in for a field of a resource. */
export function parserOf(field: ZodType<string>): (text: string) => string {
  return (text) => {
    const { error } = field.safeParse(text);
    if (error) throw new InvalidArgumentError(`It ${error.issues[0]?.message ?? 'is not valid'}.`);
    return text;
  };
}

export function parseMemory(text: string): number {
  if (SIZE.test(text) && sizeBytes(text) >= sizeBytes(LEAST_MEMORY)) return sizeBytes(text);
  throw new InvalidArgumentError(`It must be a size such as 2Gi, and at least ${LEAST_MEMORY}.`);
}

export function parseTime(text: string): Date {
  try {
    return new Date(Number(parseTimestamp(text) / 1000n));
  } catch (error) {
    throw new InvalidArgumentError(`It is not a time: ${messageOf(error)}.`);
  }
}

export function parseRecordAddress(text: string): RecordAddress {
  const [, topic, partition, offset] = /^(.+):(\d{1,9}):(\d{1,15})$/.exec(text) ?? [];
  if (topic === undefined) throw new InvalidArgumentError('It must be TOPIC:PARTITION:OFFSET.');
  return { topic, partition: Number(partition), offset: Number(offset) };
}

export function parseSnapshotId(text: string): bigint {
  if (!/^-?\d{1,19}$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return BigInt(text);
}

/** The pipelines with this name, or `namespace/name`; with no name, all. There is at least one. */
export function selectPipelines(
  { pipelines }: Resources,
  name: string | undefined,
): [StreamingPipeline, ...StreamingPipeline[]] {
  const [first, ...others] = pipelines.filter(
    (pipeline) =>
      name === undefined || [pipeline.metadata.name, pipelineId(pipeline)].includes(name),
  );
  if (first) return [first, ...others];
  if (name === undefined) throw new UsageError('the files hold no StreamingPipeline');
  const names = pipelines.map(({ metadata }) => metadata.name);
  throw new UsageError(`the files hold no StreamingPipeline "${name}"${didYouMean(name, names)}`);
}

export function selectPipeline(resources: Resources, name: string | undefined): StreamingPipeline {
  const all = selectPipelines(resources, name);
  if (all.length === 1) return all[0];
  const names = all.map(pipelineId).join(', ');
  throw new UsageError(`the files hold several pipelines (${names}); choose one with --pipeline`);
}
