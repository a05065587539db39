import { WRITES } from '../../model/rows.ts';
import { auditEach } from '../audit/refusals.ts';
import type { SinkType } from '../sink.ts';
import { LIST_FIELDS, refuseEmptyRow, specsOf } from '../specs.ts';

export const CLICKHOUSE: SinkType = {
  isTwoPhase: false,

  traits: ({ clickhouse }) => ({
    operations: WRITES,
    takesRow: true,
    checkRow(columns) {
      const { orderBy } = clickhouse?.create ?? {};
      const missing = orderBy?.find((key) => !columns.some(({ name }) => name === key));
      if (missing === undefined) return undefined;
      const message = `the sink's rows have no column "${missing}"; correct it, or ${LIST_FIELDS}`;
      return refuseEmptyRow(columns) ?? { at: ['clickhouse', 'create', 'orderBy'], message };
    },
  }),

  describe: (_, { clickhouse }) =>
    `the ClickHouse table ${clickhouse?.database ?? ''}.${clickhouse?.table ?? ''}`,

  async open(options, indexes) {
    const { ClickHouseSink } = await import('./clickhouse-sink.ts');
    return specsOf(options, indexes, 'clickhouse').map((spec) => new ClickHouseSink(options, spec));
  },

  async audit({ inspection }, indexes) {
    const { checkClickHouse } = await import('./audit.ts');
    return auditEach(
      specsOf(inspection, indexes, 'clickhouse'),
      ({ sink }) => CLICKHOUSE.describe(inspection, sink),
      (spec, place) => checkClickHouse(inspection, spec, place),
    );
  },
};
