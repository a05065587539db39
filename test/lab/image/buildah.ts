import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { cacheFolder } from '../support/cache.ts';
import { run, scratchFolder } from '../support/process.ts';

const TAG = 'frazil-lab';

/** The fields of an OCI image's configuration that say how to run it. */
export interface ImageConfig {
  User?: string;
  Env?: string[];
  Entrypoint?: string[];
  Cmd?: string[];
  WorkingDir?: string;
}

/** Works on a store of the lab's own, with overlays if the machine allows them and copies if not. */
async function buildah(...args: string[]): Promise<string> {
  const store = join(cacheFolder(), 'buildah');
  await mkdir(store, { recursive: true });
  const settings = join(store, 'storage.conf');
  await writeFile(settings, `[storage]\ngraphroot = "${store}/graph"\nrunroot = "${store}/run"\n`);
  const env = { CONTAINERS_STORAGE_CONF: settings };
  return (await run({ program: 'buildah', args, env })).trim();
}

/** Builds the context's Dockerfile on a base of the given files, and unpacks the image in `root`. */
export async function build(context: string, base: string, root: string): Promise<ImageConfig> {
  // An interrupted build leaves its containers behind.
  await buildah('rm', '--all');
  const dockerfile = await readFile(join(context, 'Dockerfile'), 'utf8');
  const scratch = await scratchFolder('npm');
  try {
    const command = [
      ...['build', '--isolation=chroot', '--pull-never', '--layers'],
      `--build-arg=BASE_IMAGE=${await importBase(base)}`,
      ...(await npmVolumes(scratch.path)).map((volume) => `--volume=${volume}`),
    ];
    // With a tag on every stage, pruning takes only the layers of earlier builds.
    for (const [, stage] of dockerfile.matchAll(/^FROM .* AS (\S+)$/gm)) {
      await buildah(...command, `--target=${stage}`, `--tag=${TAG}-${stage}`, context);
    }
    await buildah(...command, `--tag=${TAG}`, `--output=type=local,dest=${root}`, context);
    await buildah('rmi', '--prune');
    return JSON.parse(await buildah('inspect', '--type=image', TAG)).OCIv1.config;
  } finally {
    await scratch.remove();
  }
}

async function importBase(files: string): Promise<string> {
  const name = basename(dirname(files));
  if ((await buildah('images', '--format={{.Name}}')).includes(name)) return name;
  const container = await buildah('from', 'scratch');
  await buildah('copy', container, files, '/');
  await buildah('config', '--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin', container);
  await buildah('commit', '--rm', container, name);
  return name;
}

/** Gives the build's npm the registry, certificate authorities and cache of the machine's. */
async function npmVolumes(folder: string): Promise<string[]> {
  const setting = async (name: string) =>
    (await run({ program: 'npm', args: ['config', 'get', name] })).trim();
  const [registry, cache, cafile] = await Promise.all(['registry', 'cache', 'cafile'].map(setting));
  const authorities = cafile === 'null' ? process.env.NODE_EXTRA_CA_CERTS : cafile;
  const npmrc = [
    `registry=${registry}`,
    'prefer-offline=true',
    'update-notifier=false',
    ...(authorities ? ['cafile=/root/ca.pem'] : []),
  ];
  await writeFile(join(folder, 'npmrc'), npmrc.join('\n'));
  return [
    `${join(folder, 'npmrc')}:/root/.npmrc:ro`,
    `${cache}:/root/.npm`,
    ...(authorities ? [`${authorities}:/root/ca.pem:ro`] : []),
  ];
}
