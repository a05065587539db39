/** What a target's table properties say that one pipeline has published to one of its branches. */
import type { Properties } from '../../iceberg/spec/metadata.ts';
import { partitionKey, type TopicPartition } from '../source/source.ts';

export interface Mark {
  epoch: number;
  offset: number;
}

export function isBefore(a: Mark, b: Mark): boolean {
  return a.epoch < b.epoch || (a.epoch === b.epoch && a.offset < b.offset);
}

export class Receipts {
  readonly #properties: Properties;
  readonly #prefix: string;

  constructor(properties: Properties, pipelineId: string, branch: string) {
    this.#properties = properties;
    this.#prefix = `frazil.published/${pipelineId}/${encodeURIComponent(branch)}/`;
  }

  get isEmpty(): boolean {
    return !Object.keys(this.#properties).some((key) => key.startsWith(this.#prefix));
  }

  get watermark(): string | undefined {
    return this.#properties[`${this.#prefix}watermark`];
  }

  /** The pipeline's latest replay, as of the last checkpoint published here. */
  get replay(): string | undefined {
    return this.#properties[`${this.#prefix}replay`];
  }

  /** The earliest checkpoint that was published here. */
  get first(): number | undefined {
    const text = this.#properties[`${this.#prefix}first`];
    return text === undefined ? undefined : Number(text);
  }

  mark(partition: TopicPartition): Mark | undefined {
    const text = this.#properties[this.#prefix + partitionKey(partition)];
    if (text === undefined) return undefined;
    const [epoch = NaN, offset = NaN] = text.split(':').map(Number);
    return { epoch, offset };
  }

  reaches(partition: TopicPartition, position: Mark): boolean {
    const mark = this.mark(partition);
    return mark !== undefined && !isBefore(mark, position);
  }

  /** The properties that record a publication. */
  edits(
    marks: (TopicPartition & Mark)[],
    notes: { checkpoint: number; watermark?: string; replay?: string },
  ): Properties {
    const edits: Properties = {
      [`${this.#prefix}first`]: String(Math.min(this.first ?? Infinity, notes.checkpoint)),
    };
    for (const mark of marks)
      edits[this.#prefix + partitionKey(mark)] = `${mark.epoch}:${mark.offset}`;
    if (notes.watermark !== undefined) edits[`${this.#prefix}watermark`] = notes.watermark;
    if (notes.replay !== undefined) edits[`${this.#prefix}replay`] = notes.replay;
    return edits;
  }
}
