import { messageOf } from '../../iceberg/errors.ts';
import { PipelineError } from '../model/errors.ts';
import { BrokerError, ErrorCode } from './failures.ts';
import type { TopicMetadata } from './metadata-request.ts';

/** The topics that a source reads: those listed, and those that match its pattern. */
export class Subscription {
  readonly #listed: Set<string>;
  readonly #patternText?: string;
  readonly #pattern?: RegExp;

  constructor(topics: string[] = [], pattern?: string) {
    if (topics.length === 0 && pattern === undefined) {
      throw new PipelineError('InvalidSpec', 'A Kafka source needs topics or a topic pattern');
    }
    this.#listed = new Set(topics);
    this.#patternText = pattern;
    this.#pattern = pattern === undefined ? undefined : wholeName(pattern);
  }

  /** What to ask the brokers about; null is every topic. */
  get names(): string[] | null {
    return this.#pattern ? null : [...this.#listed];
  }

  /** Those of our topics that exist, in order of name. */
  select(topics: TopicMetadata[]): Map<string, TopicMetadata> {
    const ours = topics
      .filter(({ errorCode }) => errorCode !== ErrorCode.unknownTopic)
      .filter(({ name, internal }) => this.#listed.has(name) || (!internal && this.#matches(name)))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
    const failed = ours.find(({ errorCode }) => errorCode !== 0);
    if (failed) throw new BrokerError(failed.errorCode, `describe topic ${failed.name}`);
    return new Map(ours.map((topic) => [topic.name, topic]));
  }

  /** Says what was asked for and is not there, if anything. */
  missingFrom(existing: Map<string, TopicMetadata>): string | undefined {
    const missing = [...this.#listed].filter((name) => !existing.has(name));
    if (missing.length > 1) return `Topics ${missing.join(', ')} do not exist`;
    if (missing.length === 1) return `Topic ${missing.join()} does not exist`;
    if (existing.size === 0) return `No topic matches the pattern ${String(this.#patternText)}`;
    return undefined;
  }

  #matches(name: string): boolean {
    return this.#pattern?.test(name) ?? false;
  }
}

function wholeName(pattern: string): RegExp {
  try {
    // Compiled alone first, so that a stray bracket cannot escape the anchors.
    return new RegExp(`^(?:${new RegExp(pattern).source})$`);
  } catch (error) {
    throw new PipelineError('InvalidSpec', `The topic pattern is not valid: ${messageOf(error)}`);
  }
}
