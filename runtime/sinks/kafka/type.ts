import { hasEnvelope } from '../../../crds/pipeline-source.ts';
import { sizeBytes } from '../../../crds/units.ts';
import { type Op, WRITES } from '../../model/rows.ts';
import { auditEach } from '../audit/refusals.ts';
import type { SinkType } from '../sink.ts';
import { refuseEmptyRow, specsOf } from '../specs.ts';

const CHANGES: readonly Op[] = [...WRITES, 'delete', 'truncate'];

export const KAFKA: SinkType = {
  isTwoPhase: false,

  traits: ({ kafka }, { source }) => ({
    operations: hasEnvelope(source) ? CHANGES : WRITES,
    takesRow: kafka?.value === 'json',
    message: kafka && { value: kafka.value, maxBytes: sizeBytes(kafka.maxMessageSize) },
    checkRow: refuseEmptyRow,
  }),

  describe: (_, { kafka }) => `the topic ${kafka?.topic ?? ''}`,

  async open(options, indexes) {
    const { KafkaSink } = await import('./kafka-sink.ts');
    return specsOf(options, indexes, 'kafka').map((spec) => new KafkaSink(options, spec));
  },

  async audit({ inspection }, indexes) {
    const { checkTopic } = await import('./audit/topic.ts');
    return auditEach(
      specsOf(inspection, indexes, 'kafka'),
      ({ sink }) => KAFKA.describe(inspection, sink),
      (spec, place) => checkTopic(inspection, spec, place),
    );
  },
};
