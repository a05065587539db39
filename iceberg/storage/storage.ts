/**
 * Files, named by full URI. A reader sees a file whole or not at all.
 * Failures are `IcebergError`s: NotFound, AlreadyExists, Forbidden, Rejected or Unavailable.
 */
export interface Storage {
  read(location: string): Promise<Buffer>;
  /** For a store that is not the local disk. */
  readRange?(location: string, range: ByteRange): Promise<Buffer>;
  /** Writes a file, replacing any that is there. */
  write(location: string, bytes: Uint8Array): Promise<void>;
  /** Writes a file unless it exists. Of several racing writers exactly one succeeds. */
  create(location: string, bytes: Uint8Array): Promise<void>;
  /** Stores a local file of any size, in bounded memory. The local file is left in place. */
  upload(localPath: string, location: string, signal?: AbortSignal): Promise<void>;
  /** Returns the path of a local file with this content: the file itself, or a copy in `directory`. */
  localCopy(location: string, directory: string): Promise<string>;
  exists(location: string): Promise<boolean>;
  /** Every file below a folder, at any depth. */
  list(folder: string): AsyncIterable<StoredFile>;
  /** Succeeds if the file is already gone. */
  delete(location: string): Promise<void>;
}

/** Up to, but not including, `end`. */
export interface ByteRange {
  start: number;
  end: number;
}

export interface StoredFile {
  location: string;
  sizeInBytes: number;
  modifiedAt: Date;
}

/** What is needed besides where no server keeps track of the files. */
export interface FolderStorage extends Storage {
  /** Copies a file within the store, replacing any that is there. It may be up to 5 GB. */
  copy(from: string, to: string): Promise<void>;
  /** The names directly inside a folder that start with `prefix`; none if it is missing. */
  children(folder: string, prefix?: string): Promise<string[]>;
  folderExists(folder: string): Promise<boolean>;
  createFolder(folder: string): Promise<void>;
  /** A text that changes when the file is replaced, or undefined if there is no such file. */
  fingerprint(location: string): Promise<string | undefined>;
}
