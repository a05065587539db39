/** A pipeline's word lists, kept up with the files that they come from. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { pipelineId } from '../../../crds/pipeline-tables.ts';
import { SpecError } from '../../../crds/problems.ts';
import type { Reload } from '../../../crds/reload.ts';
import type { Resources } from '../../../crds/resources.ts';
import type { StreamingPipeline } from '../../../crds/streaming-pipeline.ts';
import { decodeText } from '../../../crds/text-encoding.ts';
import { messageOf } from '../../../iceberg/errors.ts';
import { WordList } from './word-list.ts';

const MAX_CHARACTERS = 2_000_000;
const LOOK_EVERY_MS = 1000;

export class WordLists {
  readonly #lists = new Map<string, { source: string; list: WordList }>();

  isFoundIn(text: string, name: string): boolean {
    return this.#lists.get(name)?.list.isFoundIn(text) ?? false;
  }

  /**
   * Returns the names of those that changed.
   * @throws SpecError, and then changes none
   */
  load(resources: Resources, pipeline: StreamingPipeline): string[] {
    const changed = pipeline.spec.wordLists.flatMap(({ name, match }, index) => {
      const entries = entriesOf(resources, pipeline, index);
      const source = JSON.stringify([match, entries]);
      return this.#lists.get(name)?.source === source
        ? []
        : { name, source, list: new WordList(entries, match) };
    });
    for (const { name, ...loaded } of changed) this.#lists.set(name, loaded);
    return changed.map(({ name }) => name);
  }

  /** Until the signal. An edit that cannot be read leaves the lists as they are. */
  async follow(
    id: string,
    { reload, log, signal }: { reload: Reload; log: Logger; signal: AbortSignal },
  ): Promise<void> {
    let lastFault: string | undefined;
    while (await sleep(LOOK_EVERY_MS, true, { signal }).catch(() => false)) {
      try {
        const resources = await reload();
        const pipeline = resources?.pipelines.find((each) => pipelineId(each) === id);
        const lists = resources && pipeline ? this.load(resources, pipeline) : [];
        if (lists.length > 0) log.info({ lists }, 'using the edited word lists');
      } catch (error) {
        if (messageOf(error) === lastFault) continue;
        lastFault = messageOf(error);
        log.warn(
          { error: lastFault },
          'cannot read the edited files; keeping the word lists as they were',
        );
      }
    }
  }
}

function entriesOf(resources: Resources, pipeline: StreamingPipeline, index: number): string[] {
  const { words = [], configMapKeyRef: ref } = pipeline.spec.wordLists[index] ?? {};
  try {
    const bytes = ref && resources.configMap(pipeline.metadata.namespace, ref.name)?.get(ref.key);
    if (ref && !bytes)
      throw new Error(
        `the key "${ref.key}" of the ConfigMap "${ref.name}" is needed; pass it with -f`,
      );
    const entries = bytes ? decodeText(bytes).split('\n') : words;
    if (entries.join('').length > MAX_CHARACTERS)
      throw new Error(`a list may have ${MAX_CHARACTERS} characters at most`);
    return entries;
  } catch (error) {
    throw new SpecError([
      resources.problemAt(pipeline, ['spec', 'wordLists', index], messageOf(error)),
    ]);
  }
}
