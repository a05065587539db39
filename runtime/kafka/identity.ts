import { PipelineError } from '../model/errors.ts';
import type { TopicPartition } from '../model/source.ts';
import { nameOf } from './failures.ts';

/** `<cluster id>/<topic id>`, or the cluster id alone where brokers give topics no ids. */
export function formatSourceId(clusterId: string, topicId: string | undefined): string {
  return topicId === undefined ? clusterId : `${clusterId}/${topicId}`;
}

/** Says how the topic differs from the one that was read, if it does. */
export function identityChange(topic: string, was: string, is: string): PipelineError | undefined {
  if (was === is) return undefined;
  const [oldCluster = '', oldTopic] = was.split('/');
  const [newCluster = '', newTopic] = is.split('/');
  if (oldCluster !== newCluster) {
    return changed(
      `Topic ${topic} is in Kafka cluster ${newCluster}, but its position is from ${oldCluster}`,
    );
  }
  // An upgrade gives ids to topics that had none.
  if (oldTopic === undefined || newTopic === undefined) return undefined;
  return changed(
    `Topic ${topic} was deleted and created again: its id was ${oldTopic} and is now ${newTopic}`,
  );
}

export function pastTheEnd(partition: TopicPartition, offset: number, end: number): PipelineError {
  return changed(
    `The position in ${nameOf(partition)} is ${offset}, but its log ends at ${end}: ` +
      'the topic was created again, or the brokers lost records',
  );
}

/** A partition's leader epoch only ever rises. */
export function epochAhead(partition: TopicPartition, read: number, current: number): string {
  return `The position in ${nameOf(partition)} is from leader epoch ${read}, but its leader is in epoch ${current}`;
}

export function changed(message: string): PipelineError {
  return new PipelineError('SourceChanged', message);
}
