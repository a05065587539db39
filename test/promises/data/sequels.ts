/** For each fixture, the records that follow the release's, and what must be stored in the end. */
import { canal } from '../support/canal.ts';

export interface Sequel {
  more: (object | string)[];
  /** Each query's rows, in order. */
  rows: Record<string, unknown[][]>;
  /** Over the ledger's whole life. An outcome that is left out is 0. */
  totals: Record<string, number>;
  /** The rows in the Parquet sink's folder. */
  files?: unknown[][];
  /** Whether the ledger needs files that no snapshot names, which maintenance must spare. */
  hasLooseFiles?: boolean;
}

const event = (id, name, time) => ({ id, name, at: `2025-09-11T${time}:00Z` });
const namesIn = (table) => `SELECT id, name FROM db.${table}`;
const LETTERS = 'SELECT reason, decode(value) FROM frazil_default.test_dead_letters';

const tables: Sequel = {
  more: [
    event(1, 'f', '10:02'),
    event(3, 'older', '09:30'),
    { ...event(4, 'g', '11:00'), price: 2.5 },
  ],
  rows: {
    'SELECT id, name, "at", price, tags FROM db.appended': [
      [1, 'a', '2025-09-11T09:00:00.000000Z', 1.25, ['x', 'é']],
      [1, 'f', '2025-09-11T10:02:00.000000Z', null, null],
      [2, 'b', '2025-09-11T09:01:00.000000Z', null, null],
      [2, 'c', '2025-09-11T10:00:00.000000Z', null, null],
      [3, 'd', '2025-09-11T09:02:00.000000Z', null, null],
      [3, 'e', '2025-09-11T10:01:00.000000Z', null, null],
      [3, 'older', '2025-09-11T09:30:00.000000Z', null, null],
      [4, 'g', '2025-09-11T11:00:00.000000Z', 2.5, null],
    ],
    [namesIn('upserted')]: [
      [1, 'f'],
      [2, 'c'],
      [3, 'older'],
      [4, 'g'],
    ],
    [namesIn('versioned')]: [
      [1, 'f'],
      [2, 'c'],
      [3, 'e'],
      [4, 'g'],
    ],
  },
  totals: { written: 8 },
};

/** The release stored the keys 1, 2 and 3. The last record is past its key's window. */
const repeats = [
  event(1, 'e', '09:30'),
  event(3, 'f', '09:31'),
  event(4, 'g', '09:32'),
  event(2, 'h', '10:30'),
];

const item = { id: 'int', name: 'varchar(9)', size: 'int' };

export const SEQUELS: Record<string, Sequel> = {
  'tables-v2': tables,
  'tables-v3': tables,

  'keys-first': {
    more: repeats,
    rows: {
      [namesIn('events')]: [
        [1, 'a'],
        [2, 'b'],
        [2, 'h'],
        [3, 'd'],
        [4, 'g'],
      ],
    },
    totals: { written: 5, deduplicated: 3 },
    hasLooseFiles: true,
  },

  'keys-last': {
    more: repeats,
    rows: {
      [namesIn('events')]: [
        [1, 'e'],
        [2, 'b'],
        [2, 'h'],
        [3, 'f'],
        [4, 'g'],
      ],
    },
    totals: { written: 7, deduplicated: 1 },
    hasLooseFiles: true,
  },

  'dynamic-tables': {
    more: [
      canal('DELETE', 'items', item, { id: '1', name: 'a', size: null }),
      canal(
        'INSERT',
        'items',
        { ...item, size: 'bigint', colour: 'text' },
        { id: '3', name: 'd', size: '5000000000', colour: 'red' },
      ),
      canal('INSERT', 'users', { id: 'int' }, { id: '9' }),
    ],
    rows: {
      'FROM shop.items': [
        [2, 'c', 7, null],
        [3, 'd', 5_000_000_000, 'red'],
      ],
      'FROM shop.orders': [[1, 9.5]],
      'FROM shop.users': [[9]],
    },
    totals: { written: 7 },
  },

  'folded-ledger': {
    more: [event(6, 'e', '09:05')],
    rows: {
      // The release's replay landed the first record a second time.
      [namesIn('events')]: [
        [1, 'a'],
        [1, 'a'],
        [3, 'b'],
        [4, 'c'],
        [5, 'd'],
        [6, 'e'],
      ],
    },
    totals: { written: 6, filtered: 1 },
  },

  'dead-letters': {
    more: [{ id: 4, text: '4kg' }, { text: '5' }],
    rows: {
      'FROM db.events': [
        [1, 1],
        [2, 2],
        [4, 4],
      ],
      [LETTERS]: [
        ['ExpressionFailed', '{"id":2,"text":"2kg"}'],
        ['ExpressionFailed', '{"id":3,"text":"3lb"}'],
        ['Malformed', '{"id":'],
        ['MissingValue', '{"text":"5"}'],
      ],
    },
    totals: { written: 3, dead_lettered: 4 },
  },

  'unpublished-tables': {
    more: [event(2, 'd', '09:03')],
    rows: {
      [namesIn('ahead')]: [
        [1, 'a'],
        [1, 'b'],
        [2, 'c'],
        [2, 'd'],
      ],
      [namesIn('behind')]: [
        [1, 'a'],
        [1, 'b'],
        [2, 'c'],
        [2, 'd'],
      ],
      [namesIn('upserted')]: [
        [1, 'b'],
        [2, 'd'],
      ],
      [LETTERS]: [
        ['Malformed', 'broken'],
        ['MissingValue', '{"name":"no id"}'],
      ],
    },
    totals: { written: 4, dead_lettered: 2 },
    hasLooseFiles: true,
  },

  'unpublished-parquet': {
    more: [event(4, 'd', '10:30')],
    rows: { "SELECT sum(sink_rows['files'])::INTEGER FROM frazil_default.test_ledger": [[4]] },
    files: [
      [1, 'a', 8],
      [2, 'b', 9],
      [3, 'c', 10],
      [4, 'd', 10],
    ],
    totals: { written: 4 },
    hasLooseFiles: true,
  },
};
