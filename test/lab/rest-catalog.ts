import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { ICEBERG_LIBRARIES } from './iceberg-libraries.ts';
import { type S3, s3Properties } from './s3.ts';
import { javaCommand } from './support/java.ts';
import { freePort, LOOPBACK } from './support/ports.ts';
import { scratchFolder, startServer } from './support/process.ts';

export interface RestCatalog {
  uri: string;
  /** Where its tables go: `file:///…` or `s3://bucket`. */
  warehouse: string;
  /** The catalog properties with which Iceberg Java and PyIceberg reach it and its storage. */
  clientProperties: Record<string, string>;
  stop(): Promise<void>;
}

/** Iceberg's own REST catalog, on a temporary folder or, given `s3`, on a new bucket. */
export async function startRestCatalog({ s3 }: { s3?: S3 } = {}): Promise<RestCatalog> {
  const folder = await scratchFolder('rest-catalog');
  const warehouse = s3 ? await newBucket(s3) : `file://${join(folder.path, 'warehouse')}`;
  const storage = s3 ? s3Properties(s3) : {};
  const properties = {
    uri: `jdbc:sqlite:${join(folder.path, 'catalog.db')}?synchronous=OFF`,
    clients: '1',
    'jdbc.schema-version': 'V1',
    'jdbc.strict-mode': 'true',
    'io-impl': 'org.apache.iceberg.io.ResolvingFileIO',
    warehouse,
    ...storage,
  };
  const port = await freePort();
  const uri = `http://${LOOPBACK}:${port}`;
  const command = await javaCommand(
    {
      libraries: ICEBERG_LIBRARIES,
      classes: ['RestCatalogServer'],
      heapMiB: 512,
      systemProperties: {
        'java.io.tmpdir': folder.path,
        'org.slf4j.simpleLogger.defaultLogLevel': 'warn',
      },
    },
    [String(port), JSON.stringify(properties)],
  );
  const server = await startServer({
    name: 'rest-catalog',
    command,
    folder: folder.path,
    isReady: async () => (await fetch(`${uri}/v1/config`)).ok,
  });
  return {
    uri,
    warehouse,
    clientProperties: { type: 'rest', uri, warehouse, ...storage },
    async stop() {
      await server.stop();
      await folder.remove();
    },
  };
}

async function newBucket(s3: S3): Promise<string> {
  const bucket = `warehouse-${randomBytes(4).toString('hex')}`;
  await s3.createBucket(bucket);
  return `s3://${bucket}`;
}
