import { javaCommand } from '../support/java.ts';
import { run } from '../support/process.ts';
import { libraries } from './node.ts';

export interface JavaBatch {
  topic: string;
  codec: 'none' | 'gzip' | 'snappy' | 'lz4' | 'zstd';
  /** Null is a tombstone. */
  values: (string | Uint8Array | null)[];
  partition?: number;
}

export async function javaProduce(servers: string, batches: JavaBatch[]): Promise<void> {
  const encoded = batches.map((batch) => ({
    ...batch,
    values: batch.values.map((value) =>
      value === null ? null : Buffer.from(value).toString('base64'),
    ),
  }));
  const command = await javaCommand({ libraries, classes: ['Produce'], heapMiB: 512 }, [servers]);
  await run(command, JSON.stringify(encoded));
}

export async function javaConsume(servers: string, topic: string) {
  const command = await javaCommand({ libraries, classes: ['Consume'], heapMiB: 512 }, [
    servers,
    topic,
  ]);
  const text = (bytes: string | null) => bytes && Buffer.from(bytes, 'base64').toString();
  return JSON.parse(await run(command)).map(([partition, home, key, value, headers, offset]) => ({
    ...{ partition, offset, home, key: text(key), value: text(value) },
    headers: headers.map(([name, bytes]) => [name, text(bytes)]),
  }));
}
