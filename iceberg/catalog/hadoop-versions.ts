/** One table's `vN.metadata.json` files. Creating the next one is the commit. */
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { hasCode, IcebergError } from '../errors.ts';
import { metadataText, parseMetadata, serializeMetadata } from '../spec/metadata-json.ts';
import { deletesOldVersions, type TableMetadata, unloggedVersions } from '../spec/metadata.ts';
import type { FolderStorage } from '../storage/storage.ts';

const PLAIN = '.metadata.json';
const GZIP = '.gz.metadata.json';
const SUFFIXES = [PLAIN, GZIP, '.metadata.json.gz'];
const VERSION_FILE = /(?:^|\/)v(\d+)(?:\.gz)?\.metadata\.json(?:\.gz)?$/;
const MAX_READS = 10;

interface VersionFile {
  number: number;
  location: string;
  fingerprint: string | undefined;
}

export interface Version extends VersionFile {
  metadata: TableMetadata;
}

export class HadoopVersions {
  readonly #storage: FolderStorage;
  readonly #folder: string;
  readonly #hintLocation: string;
  /** Spares parsing a file again that was just read or written. */
  #last?: Version;

  constructor(storage: FolderStorage, tableLocation: string) {
    this.#storage = storage;
    this.#folder = `${tableLocation}/metadata`;
    this.#hintLocation = `${this.#folder}/version-hint.text`;
  }

  async exist(): Promise<boolean> {
    return (await this.#highestListed()) > 0;
  }

  /** Where old versions are deleted, counting up from a stale hint can stop at a gap. */
  async latest(): Promise<Version | undefined> {
    const hinted = await this.hinted();
    if (hinted && !deletesOldVersions(hinted.metadata)) return hinted;
    return this.#latestListed();
  }

  /** The latest version unless the hint is badly stale. Enough to build on: `publish` checks. */
  async hinted(): Promise<Version | undefined> {
    const start = Math.max(await this.#readHint(), this.#last?.number ?? 0);
    return (await this.#newestFrom(start)) ?? this.#latestListed();
  }

  /**
   * @throws CommitConflict if the version was taken
   * @throws CommitUnknown if later versions exist, which may or may not descend from this one
   */
  async publish(base: Version | undefined, metadata: TableMetadata): Promise<Version> {
    const number = (base?.number ?? 0) + 1;
    const version = await this.#create(number, metadata);
    await this.#checkIsLatest(base, version);
    this.#last = version;
    // The commit stands whatever happens now.
    await Promise.allSettled([
      this.#storage.write(this.#hintLocation, Buffer.from(String(number))),
      base && deletesOldVersions(metadata) && this.#deleteUnlogged(base.metadata, metadata),
    ]);
    return version;
  }

  /** The oldest go first, so that a drop that is cut short leaves the table as it last was. */
  async deleteAll(): Promise<void> {
    const names = await this.#storage.children(this.#folder, 'v');
    const versions = names.filter((name) => numberOf(name) > 0);
    await this.#storage.delete(this.#hintLocation);
    for (const name of versions.sort((a, b) => numberOf(a) - numberOf(b))) {
      await this.#storage.delete(`${this.#folder}/${name}`);
    }
    this.#last = undefined;
  }

  async #create(number: number, metadata: TableMetadata): Promise<Version> {
    // Racing writers exclude each other only if they choose the same name, as Java would.
    const codec = metadata.properties['write.metadata.compression-codec'];
    const isGzip = codec?.toLowerCase() === 'gzip';
    const location = `${this.#folder}/v${number}${isGzip ? GZIP : PLAIN}`;
    const json = serializeMetadata(metadata);
    try {
      await this.#storage.create(location, isGzip ? await promisify(gzip)(json) : json);
    } catch (cause) {
      if (!hasCode(cause, 'AlreadyExists')) throw cause;
      throw new IcebergError('CommitConflict', `another writer created ${location} first`);
    }
    return { number, location, metadata, fingerprint: await this.#storage.fingerprint(location) };
  }

  /**
   * A name is free again once its version has been deleted, so creating it proves nothing to a
   * writer that was paused. The newest version is never deleted, so a listing settles the matter.
   */
  async #checkIsLatest(base: Version | undefined, version: Version): Promise<void> {
    const [hint, fingerprint] = base
      ? await Promise.all([this.#readHint(), this.#storage.fingerprint(base.location)])
      : [];
    const isUntouched = fingerprint === base?.fingerprint;
    if (base && isUntouched && hint === base.number && !deletesOldVersions(base.metadata)) return;
    if ((await this.#highestListed()) > version.number) {
      await this.#deleteIfOutdated(version);
      throw new IcebergError(
        'CommitUnknown',
        `${version.location} is no longer the latest version`,
      );
    }
    if (base && !isUntouched && (await this.#wasDropped(base))) {
      await this.#storage.delete(version.location);
      throw new IcebergError('CommitConflict', 'the table was dropped or replaced');
    }
  }

  /** With no later version to have outdated it, the base goes only with its table. */
  async #wasDropped({ location, metadata, number }: Version): Promise<boolean> {
    const text = await this.#readText(location);
    if (text === undefined) return (await this.#highestListed()) <= number + 1;
    return parseMetadata(text, location)['table-uuid'] !== metadata['table-uuid'];
  }

  /** A version that was created for the second time would mislead readers that count up to it. */
  async #deleteIfOutdated(version: Version): Promise<void> {
    const latest = await this.#latestListed();
    if (!latest) return;
    if (version.number < latest.number - latest.metadata['metadata-log'].length) {
      await this.#storage.delete(version.location);
    }
  }

  async #deleteUnlogged(before: TableMetadata, after: TableMetadata): Promise<void> {
    for (const file of unloggedVersions(before, after)) {
      // By name and in this folder: the log of a copied table points at the original's files.
      const name = file.slice(file.lastIndexOf('/') + 1);
      if (!VERSION_FILE.test(name)) continue;
      await this.#storage.delete(`${this.#folder}/${name}`);
    }
  }

  async #latestListed(): Promise<Version | undefined> {
    for (let read = 0; read < MAX_READS; read++) {
      const highest = await this.#highestListed();
      if (highest === 0) return undefined;
      const version = await this.#newestFrom(highest);
      if (version) return version;
    }
    throw new IcebergError(
      'Unavailable',
      `the files in ${this.#folder} vanish before they are read`,
    );
  }

  /** Undefined if the starting version is missing, or if the newest is deleted meanwhile. */
  async #newestFrom(start: number): Promise<Version | undefined> {
    let newest: VersionFile | undefined;
    for (let file = await this.#find(start); file; file = await this.#find(file.number + 1)) {
      newest = file;
    }
    if (!newest) return undefined;
    const last = this.#last;
    if (last?.location === newest.location && last.fingerprint === newest.fingerprint) return last;
    const text = await this.#readText(newest.location);
    if (text === undefined) return undefined;
    this.#last = { ...newest, metadata: parseMetadata(text, newest.location) };
    return this.#last;
  }

  async #find(number: number): Promise<VersionFile | undefined> {
    for (const suffix of number > 0 ? SUFFIXES : []) {
      const location = `${this.#folder}/v${number}${suffix}`;
      const fingerprint = await this.#storage.fingerprint(location);
      if (fingerprint !== undefined) return { number, location, fingerprint };
    }
    return undefined;
  }

  async #highestListed(): Promise<number> {
    const names = await this.#storage.children(this.#folder, 'v');
    return names.reduce((max, name) => Math.max(max, numberOf(name)), 0);
  }

  /** Zero if the hint is missing or unreadable. */
  async #readHint(): Promise<number> {
    const hint = Number(await this.#readText(this.#hintLocation));
    return Number.isSafeInteger(hint) ? hint : 0;
  }

  async #readText(location: string): Promise<string | undefined> {
    try {
      return await metadataText(await this.#storage.read(location));
    } catch (cause) {
      if (hasCode(cause, 'NotFound')) return undefined;
      if (cause instanceof IcebergError) throw cause;
      throw new IcebergError('Invalid', `${location} is damaged`, { cause });
    }
  }
}

/** Zero for a file that is not a version. */
function numberOf(name: string): number {
  return Number(VERSION_FILE.exec(name)?.[1] ?? 0);
}
