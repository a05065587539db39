/** A Hadoop catalog in a bucket in memory, and a folder for the specs that use it. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '../../lab/support/process.ts';
import { catalog, secret, toYaml } from '../../support/specs.ts';
import { BUCKET, MemoryS3 } from './memory-s3.ts';

export type Lake = Awaited<ReturnType<typeof openLake>>;

export async function openLake() {
  const [s3, folder] = await Promise.all([MemoryS3.start(), scratchFolder('promises')]);
  const storage = {
    s3: { endpoint: s3.endpoint, region: 'us-east-1', credentialsSecretRef: { name: 'store' } },
  };
  const keys = secret('store', { accessKeyId: 'any', secretAccessKey: 'any' });
  const hadoop = { type: 'hadoop', warehouse: `s3://${BUCKET}/tables`, storage };
  let files = 0;

  /** Each call makes a new file, whose path ends in `name`. */
  function write(name: string, content: string | Buffer) {
    const path = join(folder.path, String(++files), name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
    return path;
  }

  return {
    ...{ s3, keys, hadoop, write },
    /** A file with the resources and the catalog `lake`. */
    specify: (resources: object[], catalogSpec: object = hadoop) =>
      write('spec.yaml', toYaml([keys, catalog(catalogSpec), ...resources])),
    async close() {
      s3.stop();
      await folder.remove();
    },
  };
}

export async function withLake<T>(work: (lake: Lake) => Promise<T>): Promise<T> {
  const lake = await openLake();
  return work(lake).finally(lake.close);
}
