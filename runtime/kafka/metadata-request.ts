import { PipelineError } from '../model/errors.ts';
import type { Address, Session } from './kafkajs-internals.ts';
import { NO_UUID, WireReader, WireWriter } from './wire.ts';

export interface Leader {
  /** -1 while the partition has none. */
  nodeId: number;
  epoch: number;
}

export interface TopicMetadata {
  name: string;
  errorCode: number;
  id?: string;
  internal: boolean;
  /** By partition number. */
  leaders: Map<number, Leader>;
}

export interface Metadata {
  throttleMs: number;
  clusterId: string;
  brokers: Map<number, Address>;
  topics: TopicMetadata[];
}

const METADATA = 3;
const WITH_TOPIC_IDS = 10;
const OLDEST = 7;

/** Describes the named topics, or all of them, and creates none unless it is asked to. */
export function requestMetadata(
  session: Session,
  topics: string[] | null,
  mayCreate = false,
): Promise<Metadata> {
  const withIds = session.supports(METADATA, WITH_TOPIC_IDS);
  if (!withIds && !session.supports(METADATA, OLDEST)) {
    throw new PipelineError('SourceRefused', 'The broker is too old: Kafka 2.1 or later is needed');
  }
  return session.send({
    apiKey: METADATA,
    apiVersion: withIds ? WITH_TOPIC_IDS : OLDEST,
    body: encode(topics, withIds, mayCreate),
    decode: (body) => decode(body, withIds),
  });
}

function encode(topics: string[] | null, withIds: boolean, mayCreate: boolean): Buffer {
  const out = new WireWriter(withIds).noTags();
  out.structs(topics, (name) => (withIds ? out.uuid(NO_UUID) : out).string(name));
  out.int8(Number(mayCreate));
  if (withIds) out.int8(0).int8(0); // include the cluster's and topics' authorized operations
  return out.noTags().finish();
}

function decode(body: Buffer, withIds: boolean): Metadata {
  const wire = new WireReader(body, withIds);
  wire.skipTags();
  const throttleMs = wire.int32();
  const brokers = wire.structs((): [number, Address] => {
    const nodeId = wire.int32();
    const address = { host: wire.string(), port: wire.int32() };
    wire.string(); // rack
    return [nodeId, address];
  });
  const clusterId = wire.string();
  wire.skip(4); // controller_id
  const topics = wire.structs(() => readTopic(wire, withIds));
  return { throttleMs, clusterId, brokers: new Map(brokers), topics };
}

function readTopic(wire: WireReader, withIds: boolean): TopicMetadata {
  const errorCode = wire.int16();
  const name = wire.string();
  const id = withIds ? wire.uuid() : NO_UUID;
  const internal = wire.boolean();
  const leaders = wire.structs((): [number, Leader] => {
    wire.skip(2); // error_code, which adds nothing to the leader's id
    const partition = wire.int32();
    const leader = { nodeId: wire.int32(), epoch: wire.int32() };
    for (let list = 0; list < 3; list++) wire.array(() => wire.int32()); // all, in-sync, offline
    return [partition, leader];
  });
  if (withIds) wire.skip(4); // topic_authorized_operations
  return {
    name,
    errorCode,
    id: id === NO_UUID ? undefined : id,
    internal,
    leaders: new Map(leaders),
  };
}
