import { parseObject } from '../json/tree.ts';
import { fieldsOfKey } from '../record-key.ts';
import { CanalFormat } from './canal.ts';
import { DebeziumFormat } from './debezium.ts';
import type { ChangeFormat } from './message.ts';

const PLAIN: ChangeFormat = {
  read: (bytes) => ({ origin: {}, changes: [{ op: 'write', row: parseObject(bytes), bytes }] }),
  readKey: fieldsOfKey,
};

export function changeFormatOf(name: string): ChangeFormat {
  if (name === 'canal-json') return new CanalFormat();
  return name === 'debezium-json' ? new DebeziumFormat() : PLAIN;
}
