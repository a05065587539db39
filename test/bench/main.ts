/** `npm run bench`. Run nothing else meanwhile. It exits with 1 if a target is missed. */
import { parseArgs } from 'node:util';

const BENCHMARKS = [
  'against-release',
  'evolution',
  'upserts',
  'scans',
  'mirror',
  'records',
  'query',
  'month',
  'cores',
  'decoding',
];
const options = Object.fromEntries(BENCHMARKS.map((name) => [name, { type: 'boolean' as const }]));
const [name = 'targets'] = Object.keys(parseArgs({ options }).values);
await import(`./${name}.ts`);
