import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { parseAddress, type KafkaConnection } from '../../../../runtime/kafka/connection.ts';
import { failure, openSource, type Options } from './consumer.ts';

const ANY_PARTITION = { topic: 'events', partition: 0 };

async function openAgainst(onConnection: (socket: Socket) => void) {
  const server = createServer((socket) => onConnection(socket.on('error', () => {}).resume()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { address, source: await openSource([address], { topics: ['events'] }) };
}

test('while a broker drops connections, poll keeps trying and the other methods fail', async () => {
  let connections = 0;
  const { address, source } = await openAgainst((socket) => {
    connections++;
    socket.end();
  });
  while (connections < 5) expect(await source.poll()).toEqual({ kind: 'idle' });
  expect(source.problem()).toContain(address);

  const outage = failure('SourceUnavailable', address);
  await expect(source.partitions()).rejects.toMatchObject(outage);
  await expect(source.locate(ANY_PARTITION, 'earliest')).rejects.toMatchObject(outage);
  await expect(source.seek(ANY_PARTITION, { offset: 0, sourceId: 'c/t' })).rejects.toMatchObject(
    outage,
  );
  await source.acknowledge([{ ...ANY_PARTITION, offset: 0 }]);
});

test('closing ends the calls that wait on a silent broker, and their sockets', async () => {
  const sockets: Promise<unknown>[] = [];
  const { source } = await openAgainst((socket) => void sockets.push(once(socket, 'close')));
  const waiting = source.partitions().catch((error) => error);
  while (sockets.length === 0) await source.poll();
  await source.close();
  expect(await waiting).toMatchObject(failure('SourceUnavailable', 'closed'));
  await Promise.all(sockets);
  await expect(source.poll()).rejects.toThrow('closed');
});

test('a server that is not Kafka is refused before its answer is taken for a size', async () => {
  const { source } = await openAgainst((socket) =>
    socket.write('HTTP/1.1 400 Bad Request\r\n\r\n'),
  );
  await expect(source.partitions()).rejects.toMatchObject(
    failure('SourceRefused', "does not speak Kafka's protocol"),
  );
});

const connection = (settings: Partial<KafkaConnection>): Options => ({
  connection: { bootstrapServers: ['127.0.0.1:9092'], clientId: 'test', ...settings },
});
const oauth = (tokenUri: string) =>
  connection({
    sasl: { mechanism: 'OAUTHBEARER', tokenUri, clientId: 'id', clientSecret: 'hunter2' },
  });

test.for([
  ['needs topics or a topic pattern', { topics: [] }],
  ['topic pattern is not valid', { topicPattern: 'a)|(b' }],
  ['needs a bootstrap server', connection({ bootstrapServers: [] })],
  [
    '"…@localhost:9092" is not host:port',
    connection({ bootstrapServers: ['me:hunter2@localhost:9092'] }),
  ],
  ['"localhost" is not host:port', connection({ bootstrapServers: ['localhost'] })],
  ['the CA holds no PEM certificate', connection({ tls: { ca: '/etc/ca.pem' } })],
  ['a client certificate and its key go together', connection({ tls: { key: 'hunter2' } })],
  ['in unencrypted PEM', connection({ tls: { cert: 'junk', key: 'hunter2' } })],
  ['token URI must be an http or https URL', oauth('https://me:hunter2@localhost/token')],
] as [string, Options][])('bad options are refused on opening: %s', async ([message, options]) => {
  const error = await openSource(['127.0.0.1:9092'], { topics: ['events'], ...options }).catch(
    (thrown) => thrown,
  );
  expect(error).toMatchObject(failure('InvalidSpec', message));
  expect(error.message).not.toContain('hunter2');
});

test('addresses may be IPv6, or padded with spaces', () => {
  expect(parseAddress('[::1]:9092')).toEqual({ host: '::1', port: 9092 });
  expect(parseAddress(' kafka-0.svc:1 ')).toEqual({ host: 'kafka-0.svc', port: 1 });
});
