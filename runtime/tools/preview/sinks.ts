/** Opens a preview's sinks, and reads back what they hold. */
import { kindOf, type SinkKind } from '../../../crds/pipeline-sinks.ts';
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { currentSchema, headOf } from '../../../iceberg/spec/metadata.ts';
import type { Subject } from '../../config/options.ts';
import type { Inspection } from '../../sinks/audit/ledger-view.ts';
import { branchesOfSink } from '../../sinks/iceberg/branches.ts';
import { openSinks, typeOf, typesOf } from '../../sinks/registry.ts';
import type { Sink, SinkOptions } from '../../sinks/sink.ts';
import { specsOf } from '../../sinks/specs.ts';
import type { BranchName } from '../../model/ledger/target-record.ts';
import { inspect } from '../inspection.ts';
import { selectTable } from '../query/scan.ts';
import { ClickHouseStandIn, type StandInOptions } from './clickhouse.ts';
import type { Recorded } from './recorder.ts';
import { columnsOf, joinRows, type Rows, selectRows } from './rows.ts';

export interface SinkPreview {
  name: string;
  kind: SinkKind;
  /** Such as "the topic orders". */
  destination: string;
  /** How many it took. */
  records: number;
  /** One, or for a dynamic sink one for each table. */
  outputs: (Rows & { table?: string })[];
}

/** Those of a run on a local warehouse, except that ClickHouse's rows keep to its table. */
export async function openStandIns(scratch: SinkOptions, real: StandInOptions): Promise<Sink[]> {
  const { sinks } = real.pipeline.spec;
  const types = typesOf(scratch).map(({ type, indexes }) => ({
    type,
    indexes: indexes.filter((index) => !sinks[index]?.clickhouse),
  }));
  return [
    ...(await openSinks(scratch, types)),
    ...specsOf(real, [...sinks.keys()], 'clickhouse').map(
      (spec) => new ClickHouseStandIn(real, spec),
    ),
  ];
}

/** A table is read as `query` would, so it shows what upserts and deletes have left. */
export function readSinks(scratch: Subject, recorded: Recorded[]): Promise<SinkPreview[]> {
  const { resources, pipeline } = scratch;
  const real = { resources, pipeline };
  return inspect(scratch, async (inspection) => {
    const previews: SinkPreview[] = [];
    for (const [index, sink] of pipeline.spec.sinks.entries()) {
      const taken = recorded.filter(({ sinks }) => sinks.has(index));
      const outputs: SinkPreview['outputs'] = sink.iceberg
        ? []
        : [joinRows(taken.flatMap(({ sinks }) => sinks.get(index) ?? []))];
      for (const branch of branchesOfSink(scratch, inspection.state, sink))
        outputs.push(await readTable(inspection, branch));
      previews.push({
        ...{
          name: sink.name,
          kind: kindOf(sink),
          destination: typeOf(real, sink).describe(real, sink),
        },
        ...{ records: taken.length, outputs },
      });
    }
    return previews;
  });
}

async function readTable(
  { catalog, connection, directory }: Inspection,
  { identifier, branch }: BranchName,
): Promise<Rows & { table: string }> {
  const table = await catalog.loadTable(identifier);
  const columns = columnsOf(currentSchema(table.metadata).fields);
  const empty = { table: formatIdentifier(identifier), columns, rows: [] };
  if (!headOf(table.metadata, branch)) return empty;
  const { sql } = await selectTable(table, directory, { ref: branch });
  // A table has no order, and a result that is to be compared with another needs one.
  return { ...empty, rows: await selectRows(connection, `FROM (${sql}) ORDER BY ALL`) };
}
