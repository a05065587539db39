import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { LOOPBACK } from './support/ports.ts';

const TICK_MS = 50;

/** A TCP proxy for a broker to advertise, which slows its answers to chosen clients. */
export async function startBrokerThrottle() {
  const sockets = new Set<Socket>();
  const rates = new Map<string, number>();
  let brokerPort: number | undefined;

  async function relay(broker: Socket, client: Socket, rate: () => number) {
    for await (let bytes of broker) {
      while (bytes.length > 0 && !client.destroyed) {
        const allowed = Math.min(bytes.length, Math.ceil((rate() * TICK_MS) / 1000));
        client.write(bytes.subarray(0, allowed));
        bytes = bytes.subarray(allowed);
        if (bytes.length > 0) await sleep(TICK_MS);
      }
    }
  }

  const server = createServer({ noDelay: true }, (client) => {
    if (brokerPort === undefined) return void client.destroy();
    const broker = connect({ port: brokerPort, host: LOOPBACK, noDelay: true });
    for (const socket of [client, broker]) sockets.add(socket.on('error', () => undefined));
    client.on('close', () => broker.destroy());
    let clientId = '';
    // It follows a request's size, key, version and correlation id.
    client.once('data', (bytes) => (clientId = bytes.toString('utf8', 14, 14 + bytes[13])));
    client.pipe(broker);
    void relay(broker, client, () => rates.get(clientId) ?? Infinity)
      .catch(() => undefined)
      .then(() => client.end());
  });
  await once(server.listen(0, LOOPBACK), 'listening');
  return {
    address: `${LOOPBACK}:${server.address().port}`,
    forwardTo: (address: string) => void (brokerPort = Number(address.split(':')[1])),
    /** For each of the client's connections. At 0 they stay open and silent. */
    limit: (clientId: string, bytesPerSecond: number) => void rates.set(clientId, bytesPerSecond),
    stop() {
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  };
}
