import { IcebergError, messageOf } from '../errors.ts';
import type { DataFile } from '../spec/data-file.ts';
import { stringifyJson } from '../spec/json.ts';
import { compareLiterals, encodeLiteral } from '../spec/literal.ts';
import type { Literal, PrimitiveType } from '../spec/types.ts';
import { AvroFileWriter } from './avro-file.ts';
import { manifestSchema } from './avro-schemas.ts';
import { asBuffer, STATUS, toFileRecord, type EntryRecord } from './entry-record.ts';
import {
  countEntry,
  DATA_CONTENT,
  noEntries,
  type ManifestFile,
  type PartitionSummary,
} from './manifest-list.ts';
import type { ManifestEntry } from './manifest-reader.ts';
import type { PartitionLayout } from './partition-layout.ts';

/** A written manifest, which gets its sequence number from whichever attempt commits it. */
export interface NewManifest {
  location: string;
  listedAt(sequenceNumber: number): ManifestFile;
}

/** Encodes one manifest: files of one spec, and either data or deletes. */
export class ManifestWriter {
  readonly #layout: PartitionLayout;
  readonly #content: number;
  readonly #snapshotId: bigint;
  readonly #avro: AvroFileWriter;
  readonly #ranges: PartitionRange[];
  readonly #counts = noEntries();
  #minSequenceNumber = Infinity;

  constructor(layout: PartitionLayout, content: number, snapshotId: bigint) {
    this.#layout = layout;
    this.#content = content;
    this.#snapshotId = snapshotId;
    this.#ranges = layout.columns.map(({ type }) => new PartitionRange(type));
    this.#avro = new AvroFileWriter(manifestSchema(layout.avroFields(), layout.isV3), {
      schema: stringifyJson(layout.schema),
      'schema-id': String(layout.schema['schema-id']),
      'partition-spec': stringifyJson(layout.spec.fields),
      'partition-spec-id': String(layout.spec['spec-id']),
      'format-version': layout.isV3 ? '3' : '2',
      content: content === DATA_CONTENT ? 'data' : 'deletes',
    });
  }

  /**
   * Its sequence numbers are left to be inherited, so the manifest serves for every attempt.
   * @param sequenceNumber for rewritten rows, which later deletes must still reach
   */
  addNew(file: DataFile, sequenceNumber: number | null = null): void {
    this.#minSequenceNumber = Math.min(this.#minSequenceNumber, sequenceNumber ?? Infinity);
    this.#add(file, {
      status: STATUS.added,
      snapshot_id: this.#snapshotId,
      sequence_number: sequenceNumber,
      file_sequence_number: null,
    });
  }

  addRemoved(entry: ManifestEntry): void {
    this.#add(entry.file, {
      status: STATUS.deleted,
      snapshot_id: this.#snapshotId,
      sequence_number: entry.sequenceNumber,
      file_sequence_number: entry.fileSequenceNumber,
    });
  }

  addExisting(entry: ManifestEntry): void {
    this.#minSequenceNumber = Math.min(this.#minSequenceNumber, entry.sequenceNumber);
    this.#add(entry.file, {
      status: STATUS.existing,
      snapshot_id: entry.snapshotId,
      sequence_number: entry.sequenceNumber,
      file_sequence_number: entry.fileSequenceNumber,
    });
  }

  finish(location: string): { bytes: Buffer; manifest: NewManifest } {
    const bytes = this.#avro.finish();
    const minSequenceNumber = this.#minSequenceNumber;
    const description = {
      ...this.#counts,
      manifest_path: location,
      manifest_length: bytes.length,
      partition_spec_id: this.#layout.spec['spec-id'],
      content: this.#content,
      added_snapshot_id: this.#snapshotId,
      partitions: this.#ranges.map((range) => range.summary()),
      key_metadata: null,
    };
    const listedAt = (sequenceNumber: number): ManifestFile => ({
      ...description,
      sequence_number: sequenceNumber,
      min_sequence_number: Math.min(minSequenceNumber, sequenceNumber),
    });
    return { bytes, manifest: { location, listedAt } };
  }

  #add(file: DataFile, origin: Omit<EntryRecord, 'data_file'>): void {
    try {
      const entry = { ...origin, data_file: toFileRecord(file, this.#layout) };
      this.#avro.add(entry);
      countEntry(this.#counts, entry);
      // Read back from the record, so that the values have the spec's present types.
      const partition = this.#layout.fromRecord(entry.data_file.partition);
      this.#ranges.forEach((range, index) => range.include(partition[index] ?? null));
    } catch (cause) {
      const message = `cannot add ${file.path} to a manifest: ${messageOf(cause)}`;
      throw new IcebergError('Invalid', message, { cause });
    }
  }
}

/** The values that one partition field takes within a manifest. */
class PartitionRange {
  readonly #type: PrimitiveType;
  #hasNull = false;
  #hasNaN = false;
  #lower?: Literal;
  #upper?: Literal;

  constructor(type: PrimitiveType) {
    this.#type = type;
  }

  include(value: Literal | null): void {
    if (value === null) {
      this.#hasNull = true;
    } else if (Number.isNaN(value)) {
      this.#hasNaN = true;
    } else {
      if (compareLiterals(this.#type, value, this.#lower ?? value) <= 0) this.#lower = value;
      if (compareLiterals(this.#type, value, this.#upper ?? value) >= 0) this.#upper = value;
    }
  }

  summary(): PartitionSummary {
    return {
      contains_null: this.#hasNull,
      contains_nan: this.#hasNaN,
      lower_bound: this.#encode(this.#lower),
      upper_bound: this.#encode(this.#upper),
    };
  }

  #encode(bound: Literal | undefined): Buffer | null {
    return bound === undefined ? null : asBuffer(encodeLiteral(this.#type, bound));
  }
}
