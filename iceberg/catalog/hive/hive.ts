/** The Hive Metastore. The numbers are the ids of fields in its Thrift interface. */
import { messageOf, unlessMissing } from '../../errors.ts';
import { currentSchema } from '../../spec/metadata.ts';
import type { Properties } from '../../spec/metadata.ts';
import { flagProperty } from '../../spec/properties.ts';
import { retryBriefly } from '../../storage/retry.ts';
import { hiveType, isIceberg, locationIn, lostRace, pointingAt } from '../metastore/entries.ts';
import type { Metastore, Pointer, TableName } from '../metastore/metastore.ts';
import { whileLocked } from './lock.ts';
import { inSession, type Session } from './session.ts';
import {
  bool,
  fieldOf,
  i32,
  list,
  struct,
  text,
  textMap,
  textMapOf,
  textOf,
  TYPE,
  type Value,
} from './thrift.ts';

const USER = 'frazil';
const CREATION_LOCK = 'frazil_database';
const TABLES_PER_REQUEST = 200;
const MAX_COMMENT_LENGTH = 255;
const TABLE = {
  name: 1,
  database: 2,
  owner: 3,
  createTime: 4,
  storage: 7,
  partitionKeys: 8,
  parameters: 9,
  type: 12,
} as const;
const STORAGE = { columns: 1, location: 2, inputFormat: 3, outputFormat: 4, serde: 7 } as const;
const HANDLER = 'org.apache.iceberg.mr.hive.HiveIceberg';
/** The input format, the output format and the SerDe. */
const FOR_HIVE = [`${HANDLER}InputFormat`, `${HANDLER}OutputFormat`, `${HANDLER}SerDe`];
const FOR_OTHERS = [
  'org.apache.hadoop.mapred.FileInputFormat',
  'org.apache.hadoop.mapred.FileOutputFormat',
  'org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe',
];

/** A table's `engine.hive.lock-enabled` and `engine.hive.enabled` come before these. */
export interface HiveSettings {
  uris: string[];
  lock?: boolean | undefined;
  engineEnabled?: boolean | undefined;
}

export class Hive implements Metastore {
  readonly #settings: HiveSettings;

  constructor(settings: HiveSettings) {
    this.#settings = settings;
  }

  listDatabases(): Promise<string[]> {
    return this.#read(async (session) =>
      ((await session.call('get_all_databases'))?.items ?? []).flatMap(
        (name) => textOf(name) ?? [],
      ),
    );
  }

  findDatabase(database: string): Promise<{ location?: string | undefined } | undefined> {
    return this.#find(async (session) => ({
      location: textOf(fieldOf(await session.call('get_database', text(database)), 3)),
    }));
  }

  async createDatabase(database: string, location: string | undefined): Promise<void> {
    const entry = struct({
      1: text(database),
      3: location === undefined ? undefined : text(location),
      4: textMap({}),
    });
    // The loser of a race to create it would delete its folder, with the winner's first files.
    await this.#write({ database, table: CREATION_LOCK }, {}, async (session) => {
      await session.call('create_database', entry);
    });
  }

  listTables(database: string): Promise<string[]> {
    return this.#read(async (session) => {
      const names = (await session.call('get_all_tables', text(database)))?.items ?? [];
      const tables: Value[] = [];
      while (names.length > 0) {
        const request = struct({
          1: text(database),
          2: list(TYPE.string, names.splice(0, TABLES_PER_REQUEST)),
        });
        tables.push(
          ...(fieldOf(await session.call('get_table_objects_by_name_req', request), 1)?.items ??
            []),
        );
      }
      return tables
        .filter((table) => isIceberg(parametersOf(table)))
        .flatMap((table) => textOf(fieldOf(table, TABLE.name)) ?? []);
    });
  }

  locate(name: TableName): Promise<string | undefined> {
    return this.#find(async (session) =>
      locationIn(parametersOf(await getTable(session, name)), name),
    );
  }

  register(name: TableName, first: Pointer): Promise<void> {
    const blank = struct({
      [TABLE.name]: text(name.table),
      [TABLE.database]: text(name.database),
      [TABLE.owner]: text(USER),
      [TABLE.createTime]: i32(Math.floor(Date.now() / 1000)),
      [TABLE.partitionKeys]: list(TYPE.struct, []),
      [TABLE.type]: text('EXTERNAL_TABLE'),
    });
    return this.#write(name, first.metadata.properties, async (session) => {
      await session.call('create_table', this.#entry(blank, first));
    });
  }

  /** A server that knows the expected value checks it too, which is all that guards a commit with no lock. */
  swap(name: TableName, expected: string, next: Pointer): Promise<void> {
    const context = {
      DO_NOT_UPDATE_STATS: 'true',
      expected_parameter_key: 'metadata_location',
      expected_parameter_value: expected,
    };
    const unchanged = async (session: Session): Promise<Value | undefined> => {
      const current = await getTable(session, name);
      if (locationIn(parametersOf(current), name) !== expected) throw lostRace(name);
      return current;
    };
    const alter = async (session: Session): Promise<void> => {
      const current = await unchanged(session);
      const args = [
        text(name.database),
        text(name.table),
        this.#entry(current, next),
        struct({ 1: textMap(context) }),
      ];
      await session
        .call('alter_table_with_environment_context', ...args)
        .catch((error: unknown) => {
          throw messageOf(error).includes('The table has been modified') ? lostRace(name) : error;
        });
    };
    return this.#write(name, next.metadata.properties, alter, unchanged);
  }

  async unregister({ database, table }: TableName): Promise<void> {
    await inSession(this.#settings.uris, (session) =>
      session.call('drop_table', text(database), text(table), bool(false)),
    );
  }

  #read<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return retryBriefly(() => inSession(this.#settings.uris, work));
  }

  #find<T>(work: (session: Session) => Promise<T>): Promise<T | undefined> {
    return unlessMissing(this.#read(work));
  }

  #write(
    name: TableName,
    properties: Properties,
    work: (session: Session) => Promise<void>,
    check?: (session: Session) => Promise<unknown>,
  ): Promise<void> {
    const { uris, lock = true } = this.#settings;
    const isLocked = flagProperty(properties, 'engine.hive.lock-enabled', lock);
    return inSession(uris, (session) =>
      isLocked
        ? whileLocked(
            session,
            { uris, name, user: USER, meanwhile: async () => check?.(session) },
            () => work(session),
          )
        : work(session),
    );
  }

  #entry(current: Value | undefined, { location, metadata }: Pointer): Value {
    const isForHive = flagProperty(
      metadata.properties,
      'engine.hive.enabled',
      this.#settings.engineEnabled ?? false,
    );
    const [input, output, serde] = (isForHive ? FOR_HIVE : FOR_OTHERS).map(text);
    const columns = currentSchema(metadata).fields.map(({ name, type, doc }) =>
      struct({
        1: text(name),
        2: text(hiveType(type)),
        3: doc === undefined ? undefined : text(doc.slice(0, MAX_COMMENT_LENGTH)),
      }),
    );
    const storage = {
      [STORAGE.columns]: list(TYPE.struct, columns),
      [STORAGE.location]: text(metadata.location),
      [STORAGE.inputFormat]: input,
      [STORAGE.outputFormat]: output,
      [STORAGE.serde]: struct({ 2: serde, 3: textMap({}) }),
    };
    const before = parametersOf(current);
    const parameters = {
      ...before,
      ...pointingAt(location, before.metadata_location),
      EXTERNAL: 'TRUE',
      uuid: metadata['table-uuid'],
    };
    Reflect.deleteProperty(parameters, 'storage_handler');
    return struct(
      {
        [TABLE.storage]: struct(storage, fieldOf(current, TABLE.storage)),
        [TABLE.parameters]: textMap({
          ...parameters,
          ...(isForHive && { storage_handler: `${HANDLER}StorageHandler` }),
        }),
      },
      current,
    );
  }
}

async function getTable(
  session: Session,
  { database, table }: TableName,
): Promise<Value | undefined> {
  return fieldOf(
    await session.call('get_table_req', struct({ 1: text(database), 2: text(table) })),
    1,
  );
}

function parametersOf(table: Value | undefined): Record<string, string> {
  return textMapOf(fieldOf(table, TABLE.parameters));
}
