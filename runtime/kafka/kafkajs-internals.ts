/*
 * The only file that reaches past kafkajs's public API; package.json pins the version it fits.
 * kafkajs connects, authenticates, and encodes the group and transaction requests. Its consumer, its
 * retries and its framing of responses are not used.
 */
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { Kafka, Logger } from 'kafkajs';

export interface Address {
  host: string;
  port: number;
}

export interface SocketTarget extends Address {
  ssl: ConnectionOptions | null;
  onConnect: () => void;
}

export interface Member {
  groupId: string;
  memberId: string;
}

export interface JoinResponse {
  generationId: number;
  memberId: string;
  /** Empty, except for the group's leader. */
  members: { memberId: string; memberMetadata: Buffer }[];
}

interface JoinRequest extends Member {
  sessionTimeout: number;
  rebalanceTimeout: number;
  protocolType: string;
  groupProtocols: { name: string; metadata: Buffer }[];
}

interface SyncRequest extends Member {
  generationId: number;
  groupAssignment: { memberId: string; memberAssignment: Buffer }[];
}

interface CommitRequest extends Member {
  groupGenerationId: number;
  topics: { topic: string; partitions: { partition: number; offset: number }[] }[];
}

export interface Transaction {
  transactionalId: string;
  producerId: string;
  producerEpoch: number;
}

interface TransactionRequests {
  initProducerId(request: {
    transactionalId: string;
    transactionTimeout: number;
  }): Promise<Omit<Transaction, 'transactionalId'>>;
  addPartitionsToTxn(
    request: Transaction & { topics: { topic: string; partitions: number[] }[] },
  ): Promise<unknown>;
  addOffsetsToTxn(request: Transaction & { groupId: string }): Promise<unknown>;
  txnOffsetCommit(
    request: Transaction & {
      groupId: string;
      topics: {
        topic: string;
        partitions: { partition: number; offset: number; metadata: string }[];
      }[];
    },
  ): Promise<unknown>;
  endTxn(request: Transaction & { transactionResult: boolean }): Promise<unknown>;
}

interface BrokerRequests extends TransactionRequests {
  findGroupCoordinator(request: {
    groupId: string;
    coordinatorType: number;
  }): Promise<{ coordinator: Address }>;
  describeGroups(request: { groupIds: string[] }): Promise<{ groups: { members: unknown[] }[] }>;
  syncGroup(request: SyncRequest): Promise<{ memberAssignment: Buffer }>;
  heartbeat(request: Member & { groupGenerationId: number }): Promise<unknown>;
  leaveGroup(request: Member): Promise<unknown>;
  offsetCommit(request: CommitRequest): Promise<unknown>;
}

/** A request that we encode and decode. Both bodies start with their header's tagged fields. */
export interface RawRequest<T> {
  apiKey: number;
  apiVersion: number;
  body: Buffer;
  decode: (body: Buffer) => T;
}

/** One authenticated connection. It is never reconnected. */
export interface Session {
  broker: BrokerRequests;
  supports(apiKey: number, version: number): boolean;
  send<T extends { throttleMs: number }>(request: RawRequest<T>): Promise<T>;
  /** Unlike kafkajs's own, it lets the caller see the member id that the broker asks for. */
  joinGroup(request: JoinRequest): Promise<JoinResponse>;
}

/** Makes the socket, and hands over each whole response, less its size. */
export type Dial = (target: SocketTarget, onFrame: (frame: Buffer) => void) => Socket;

interface RequestQueue {
  pending: unknown[];
  enforceRequestTimeout: boolean;
  fulfillRequest(response: { correlationId: number; size: number; payload: Buffer }): void;
  scheduleCheckPendingRequests: (this: RequestQueue) => void;
}

interface Connection {
  requestQueue: RequestQueue;
  sessionLifetime: { toNumber(): number };
  reauthenticationThreshold: number;
  socketFactory: (target: SocketTarget) => Socket;
  send<T>(exchange: unknown): Promise<T>;
}

interface ConnectionPool {
  pool: [Connection, Connection];
}

interface Broker extends BrokerRequests {
  versions: Record<number, { minVersion: number; maxVersion: number } | undefined>;
  connect(): Promise<void>;
  lookupRequest(apiKey: number, definition: unknown): (request: JoinRequest) => unknown;
}

interface Cluster {
  connectionPoolBuilder: { build(address: Address): Promise<ConnectionPool> };
  brokerPool: { createBroker(options: { connectionPool: ConnectionPool; logger: Logger }): Broker };
}

const require = createRequire(import.meta.url);
const Encoder = require('kafkajs/src/protocol/encoder') as new () => {
  writeBuffer(bytes: Buffer): unknown;
};
const joinGroupVersions: unknown = require('kafkajs/src/protocol/requests/joinGroup');
const { errorCodes } = require('kafkajs/src/protocol/error') as {
  errorCodes: { code: number; type: string }[];
};
const queuePrototype = (require('kafkajs/src/network/requestQueue') as { prototype: RequestQueue })
  .prototype;
const scheduleCheck = queuePrototype.scheduleCheckPendingRequests;

const JOIN_GROUP = 11;

export function errorName(code: number): string {
  return errorCodes.find((error) => error.code === code)?.type ?? `error ${code}`;
}

/** Left alone, each kafkajs connection checks its empty queue a thousand times a second. */
export function stopIdlePolling(): void {
  queuePrototype.scheduleCheckPendingRequests = function (): void {
    if (this.pending.length > 0) scheduleCheck.call(this);
  };
}

/** The caller owns the socket and the deadlines: destroying it with an error ends the session. */
export async function openSession(client: Kafka, address: Address, dial: Dial): Promise<Session> {
  const cluster = createCluster(client);
  const connectionPool = await cluster.connectionPoolBuilder.build(address);
  const [connection] = connectionPool.pool;
  connection.requestQueue.enforceRequestTimeout = false;
  connection.socketFactory = (target) =>
    dial(target, (frame) => {
      const correlationId = frame.readInt32BE(0);
      const payload = frame.subarray(4);
      connection.requestQueue.fulfillRequest({ correlationId, size: frame.length, payload });
    });

  const broker = cluster.brokerPool.createBroker({ connectionPool, logger: client.logger() });
  await broker.connect();
  // With its fixed margin, kafkajs would renew a short SASL session before every request.
  connection.reauthenticationThreshold = Math.min(
    connection.reauthenticationThreshold,
    Math.floor(connection.sessionLifetime.toNumber() / 5),
  );
  return {
    broker,
    supports(apiKey, version) {
      const range = broker.versions[apiKey];
      return range !== undefined && range.minVersion <= version && version <= range.maxVersion;
    },
    send: (request) => connection.send(toExchange(request)),
    joinGroup: (request) =>
      connection.send(broker.lookupRequest(JOIN_GROUP, joinGroupVersions)(request)),
  };
}

function createCluster(client: Kafka): Cluster {
  const key = Object.getOwnPropertySymbols(client).find(
    (symbol) => symbol.description === 'private:Kafka:createCluster',
  );
  if (key === undefined) throw new Error('This version of kafkajs is not supported');
  return (Reflect.get(client, key) as (options: object) => Cluster)({});
}

function toExchange<T extends { throttleMs: number }>(request: RawRequest<T>): unknown {
  const { apiKey, apiVersion, body, decode } = request;
  return {
    request: { apiKey, apiVersion, encode: () => new Encoder().writeBuffer(body) },
    response: {
      decode(payload: Buffer) {
        const value = decode(payload);
        return { value, clientSideThrottleTime: value.throttleMs };
      },
      parse: ({ value }: { value: T }) => value,
    },
  };
}
