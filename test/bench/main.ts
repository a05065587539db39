/** `npm run bench`. Run nothing else meanwhile. It exits with 1 if a target is missed. */
import { parseArgs } from 'node:util';

const options = {
  'against-release': { type: 'boolean' },
  evolution: { type: 'boolean' },
  upserts: { type: 'boolean' },
} as const;
const [name = 'targets'] = Object.keys(parseArgs({ options }).values);
await import(`./${name}.ts`);
