/** Sends uncompressed batches to a lone broker, several times as fast as kafkajs would. */
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32c } from '@node-rs/crc32';
import { pino } from 'pino';
import { produce } from '../../runtime/kafka/produce.ts';
import { encodeBatch } from '../../runtime/kafka/batch-writer.ts';
import { BrokerLink } from '../../runtime/kafka/broker-link.ts';
import { createKafkaClient, parseAddress } from '../../runtime/kafka/connection.ts';
import { BrokerError } from '../../runtime/kafka/failures.ts';

const CHECKSUM_AT = 17;
const ATTRIBUTES_AT = 21;
const NO_PRODUCER = { producerId: '-1', producerEpoch: -1 };

export function connectLoader(broker: string, topic: string) {
  const connection = { bootstrapServers: [broker], clientId: 'loader' };
  const link = new BrokerLink(
    createKafkaClient(connection, pino({ level: 'silent' })),
    parseAddress(broker),
  );
  return {
    async send(partition: number, records: Parameters<typeof encodeBatch>[0]) {
      const batch = encodeBatch(records, { ...NO_PRODUCER, time: Date.now() }, -1);
      // It is in no transaction.
      batch.writeInt16BE(0, ATTRIBUTES_AT);
      batch.writeUInt32BE(crc32c(batch.subarray(ATTRIBUTES_AT)), CHECKSUM_AT);
      const request = { transactionalId: '', topic, batches: [[partition, batch]] };
      for (let attempt = 1; ; attempt++) {
        try {
          return await link.call('load', (session) => produce(session, request));
        } catch (error) {
          // A new partition has no leader at first.
          if (!(error instanceof BrokerError) || attempt === 300) throw error;
          await sleep(200);
        }
      }
    },
    close: () => link.close(),
  };
}
