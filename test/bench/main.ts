/** `npm run bench`. Run nothing else meanwhile. It exits with 1 if a target is missed. */
import { parseArgs } from 'node:util';

const { values } = parseArgs({ options: { 'against-release': { type: 'boolean' } } });
await import(values['against-release'] ? './against-release.ts' : './targets.ts');
