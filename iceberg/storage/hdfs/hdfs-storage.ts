/** Files in HDFS. Each is written under a hidden name and then renamed, as Iceberg Java commits. */
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer, json } from 'node:stream/consumers';
import { z } from 'zod';
import { unlessMissing } from '../../errors.ts';
import { checkShape } from '../../spec/shape.ts';
import { downloadInto } from '../download.ts';
import { retryBriefly } from '../retry.ts';
import type { ByteRange, FolderStorage, StoredFile } from '../storage.ts';
import { type Operation, pathOf, type WebHdfs } from './client.ts';

const status = z.object({
  pathSuffix: z.string(),
  type: z.string(),
  length: z.number(),
  modificationTime: z.number(),
  fileId: z.number().optional(),
});
const statusAnswer = z.object({ FileStatus: status });
const listAnswer = z.object({ FileStatuses: z.object({ FileStatus: z.array(status) }) });

type Status = z.output<typeof status>;

export class HdfsStorage implements FolderStorage {
  readonly #client: WebHdfs;

  constructor(client: WebHdfs) {
    this.#client = client;
  }

  read(location: string): Promise<Buffer> {
    return this.#run({ method: 'GET', op: 'OPEN', location }, buffer);
  }

  readRange(location: string, { start, end }: ByteRange): Promise<Buffer> {
    const query = { offset: String(start), length: String(end - start) };
    return this.#run({ method: 'GET', op: 'OPEN', location, query }, buffer);
  }

  write(location: string, bytes: Uint8Array): Promise<void> {
    return retryBriefly(() =>
      this.#publish({ location, body: () => Readable.from([bytes]) }, 'OVERWRITE'),
    );
  }

  create(location: string, bytes: Uint8Array): Promise<void> {
    return this.#publish({ location, body: () => Readable.from([bytes]) }, 'NONE');
  }

  async upload(localPath: string, location: string, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    await retryBriefly(() =>
      this.#publish({ location, body: () => createReadStream(localPath), signal }, 'OVERWRITE'),
    );
  }

  async copy(from: string, to: string): Promise<void> {
    await this.#run({ method: 'GET', op: 'OPEN', location: from }, (body) =>
      this.#publish({ location: to, body: () => body }, 'OVERWRITE'),
    );
  }

  localCopy(location: string, directory: string): Promise<string> {
    return downloadInto(directory, location, (save) =>
      this.#run({ method: 'GET', op: 'OPEN', location }, save),
    );
  }

  async exists(location: string): Promise<boolean> {
    return (await this.fingerprint(location)) !== undefined;
  }

  async fingerprint(location: string): Promise<string | undefined> {
    const found = await this.#status(location);
    return found?.type === 'FILE'
      ? [found.fileId, found.length, found.modificationTime].join('-')
      : undefined;
  }

  async *list(folder: string): AsyncIterable<StoredFile> {
    for (const { pathSuffix, type, length, modificationTime } of await this.#entries(folder)) {
      const location = `${folder.replace(/\/+$/, '')}/${pathSuffix}`;
      if (type === 'DIRECTORY') yield* this.list(location);
      else yield { location, sizeInBytes: length, modifiedAt: new Date(modificationTime) };
    }
  }

  async children(folder: string, prefix = ''): Promise<string[]> {
    return (await this.#entries(folder))
      .map(({ pathSuffix }) => pathSuffix)
      .filter((name) => name.startsWith(prefix));
  }

  async folderExists(folder: string): Promise<boolean> {
    return (await this.#status(folder))?.type === 'DIRECTORY';
  }

  async createFolder(location: string): Promise<void> {
    await this.#run({ method: 'PUT', op: 'MKDIRS', location }, buffer);
  }

  async delete(location: string): Promise<void> {
    await this.#run({ method: 'DELETE', op: 'DELETE', location }, buffer);
  }

  /** Without the option, a rename onto a file fails with a 200. */
  async #publish(
    { location, body, signal }: Pick<Operation, 'location' | 'body' | 'signal'>,
    renameoptions: 'NONE' | 'OVERWRITE',
  ): Promise<void> {
    const draft = location.replace(/[^/]*$/, `.${randomUUID()}.tmp`);
    try {
      await this.#client.run(
        { method: 'PUT', op: 'CREATE', location: draft, body, signal },
        buffer,
      );
      await this.#client.run(
        {
          method: 'PUT',
          op: 'RENAME',
          location: draft,
          query: { destination: pathOf(location), renameoptions },
        },
        buffer,
      );
    } catch (error) {
      await this.#client
        .run({ method: 'DELETE', op: 'DELETE', location: draft }, buffer)
        .catch(() => undefined);
      throw error;
    }
  }

  async #status(location: string): Promise<Status | undefined> {
    const answer = await unlessMissing(
      this.#run({ method: 'GET', op: 'GETFILESTATUS', location }, json),
    );
    return answer === undefined
      ? undefined
      : checkShape(statusAnswer, answer, "WebHDFS's answer").FileStatus;
  }

  async #entries(location: string): Promise<Status[]> {
    const answer = await unlessMissing(
      this.#run({ method: 'GET', op: 'LISTSTATUS', location }, json),
    );
    // A file lists itself, with no name.
    return answer === undefined
      ? []
      : checkShape(listAnswer, answer, "WebHDFS's answer").FileStatuses.FileStatus.filter(
          ({ pathSuffix }) => pathSuffix !== '',
        );
  }

  #run<T>(operation: Operation, consume: (body: Readable) => Promise<T>): Promise<T> {
    return retryBriefly(() => this.#client.run(operation, consume));
  }
}
