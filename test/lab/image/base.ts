import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from '../support/cache.ts';
import { run } from '../support/process.ts';
import { installNode, NODE_PACKAGE } from './node.ts';

const NODE_HOME = '/usr/local';

/** The files of a base image: a minimal system of the machine's own release, with Node and npm. */
export async function baseFiles(): Promise<string> {
  const release = /^VERSION_CODENAME=(\w+)/m.exec(await readFile('/etc/os-release', 'utf8'))?.[1];
  if (!release) throw new Error('The lab builds its base image only on Debian or Ubuntu');
  const folder = await cached('base-image', [release, NODE_PACKAGE, NODE_HOME], async (draft) => {
    const root = join(draft, 'root');
    const args = ['--variant=minbase', '--include=libstdc++6', release, root];
    await run({ program: 'debootstrap', args: [...args, ...(await aptMirror(release))] });
    for (const unused of ['var/cache/apt', 'var/lib/apt/lists', 'usr/share/locale']) {
      await rm(join(root, unused), { recursive: true });
    }
    await installNode(join(root, NODE_HOME), NODE_HOME);
  });
  return join(folder, 'root');
}

/** Empty if apt has no HTTP mirror, which leaves debootstrap its default. */
async function aptMirror(release: string): Promise<string[]> {
  const args = ['indextargets', '--no-release-info', '--format=$(REPO_URI)', `Release: ${release}`];
  const mirrors = (await run({ program: 'apt-get', args })).split('\n');
  return mirrors.filter((mirror) => mirror.startsWith('http')).slice(0, 1);
}
