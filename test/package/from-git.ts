/** `npm run test:git-install`: the last commit, from a git URL, on each Node. */
import { match } from 'node:assert';
import { join } from 'node:path';
import { scratchFolder } from '../lab/support/process.ts';
import { ROOT } from '../support/built-cli.ts';
import { install, nodes } from './install.ts';

const folder = await scratchFolder('git-install');
for (const [index, node] of (await nodes()).entries()) {
  const inProject = await install(`git+file://${ROOT}`, join(folder.path, String(index)), node);
  match(await inProject('npx', '--no', 'frazil-demo'), /Committed 499,998 rows/);
  console.log(`The demo ran on Node ${(await inProject('node', '--version')).trim()}.`);
}
await folder.remove();
