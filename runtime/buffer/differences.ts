/** Finds the tables that differ from their sources, since changes to them are dead letters. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { isFiltered } from '../../crds/streaming-pipeline.ts';
import { BadRecord } from '../model/bad-record.ts';
import { mergeSources, type MirrorNotes } from '../model/ledger/mirrors.ts';
import type { Origin } from '../model/ledger/state.ts';
import { partitionKey, type PartitionOffset } from '../model/source.ts';
import { spanOf } from '../model/span.ts';
import { retryTopic } from '../sources/dead-letters/pending.ts';
import { SOURCE_TABLE } from '../spool/record-spool.ts';
import type { DecodingParts } from './decoding.ts';
import { isMirror, ofTable } from './mirror-notes.ts';
import { hasOrigin } from './source-tables.ts';

/** Past so many differences, tables that have no row yet are not named. */
const MAX_UNWRITTEN = 100;

interface Letters extends PartitionOffset {
  origin: string | null;
  detail: string;
}

/** @param notes with the sources that the checkpoint has found */
export async function noteDifferences(
  parts: DecodingParts,
  connection: DuckDBConnection,
  deadLetters: string,
  notes: MirrorNotes,
): Promise<void> {
  const { spec, ledger } = parts;
  const mirrors = [...spec.sinks.entries()].filter(([, sink]) => isMirror(spec, sink));
  if (mirrors.length === 0) return;
  const result = await connection.runAndReadAll(
    `SELECT topic, "partition", ${SOURCE_TABLE} AS origin, max("offset")::DOUBLE AS "offset", arg_min(detail, "offset") AS detail
     FROM (${deadLetters}) GROUP BY ALL ORDER BY "offset"`,
  );
  for (const {
    topic,
    partition,
    offset,
    origin,
    detail,
  } of result.getRowObjectsJS() as unknown as Letters[]) {
    const epoch = ledger.state.position({ topic, partition })?.epoch ?? 0;
    const letters = {
      [partitionKey({ topic: retryTopic(topic, epoch), partition })]: [offset, detail] as [
        number,
        string,
      ],
    };
    const from = { origin: JSON.parse(origin ?? '{}') as Origin, topic: parts.topicAlias(topic) };
    for (const [index, { name }] of mirrors) {
      const table = tableMeant(parts, index, from, notes);
      if (table !== undefined) notes.differences.push({ sink: name, table, letters });
    }
  }
}

/** Undefined if the sink has no table for such changes, and empty if it cannot be said which. */
function tableMeant(
  { spec, traits, ledger }: DecodingParts,
  index: number,
  { origin, topic }: { origin: Origin; topic: string },
  notes: MirrorNotes,
): string | undefined {
  const { name = '' } = spec.sinks[index] ?? {};
  const isFed = (table: string): boolean | undefined => {
    const own = { sink: name, table };
    const known = ofTable(notes.sources, own).reduce(
      mergeSources,
      ledger.state.mirrors.sourcesOf(own),
    );
    return known && hasOrigin(known, origin);
  };
  const tableOf = traits[index]?.tableOf;
  // A condition may be what chooses a declared table's source.
  if (!tableOf) return isFiltered(spec, index) && isFed('') === false ? undefined : '';
  try {
    const table = tableOf(() => spanOf(Buffer.from('{}')), origin, topic);
    // Any number of names can be sent, and the ledger must stay small.
    const isListed =
      table === undefined ||
      isFed(table) !== undefined ||
      ledger.state.listsTable({ sink: name, name: table });
    return isListed ||
      notes.differences.length + ledger.state.mirrors.differences.length < MAX_UNWRITTEN
      ? table
      : '';
  } catch (error) {
    if (error instanceof BadRecord) return '';
    throw error;
  }
}
