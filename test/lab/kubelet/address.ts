import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';

const CLAIM_PORT = 10_999;

export interface Address {
  ip: string;
  release(): void;
}

/** A loopback address of one pod's own. Holding a UDP port there keeps other suites off it. */
export async function claimAddress(): Promise<Address> {
  const ip = [127, randomInt(1, 255), randomInt(256), randomInt(1, 255)].join('.');
  const socket = createSocket('udp4').unref();
  try {
    await new Promise<void>((resolve, reject) => {
      socket.once('error', reject).bind(CLAIM_PORT, ip, resolve);
    });
    return { ip, release: () => void socket.close() };
  } catch (error) {
    socket.close();
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    return claimAddress();
  }
}
