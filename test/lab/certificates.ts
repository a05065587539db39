import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { run, scratchFolder } from './support/process.ts';

export interface KeyPair {
  cert: string;
  key: string;
}

/** All in PEM. */
export interface Certificates {
  ca: string;
  /** For 127.0.0.1 and localhost. */
  server: KeyPair;
  client: KeyPair;
}

const OPENSSL_CONFIG = `
[req]
distinguished_name = subject
[subject]
[ca]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[server]
subjectAltName = IP:127.0.0.1, DNS:localhost
extendedKeyUsage = serverAuth
[client]
extendedKeyUsage = clientAuth
`;

/** A new certificate authority, and a server and a client certificate that it has signed. */
export async function makeCertificates(): Promise<Certificates> {
  const folder = await scratchFolder('certificates');
  const read = (name: string) => readFile(join(folder.path, name), 'utf8');

  async function issue(role: string, signer: string[] = []): Promise<KeyPair> {
    const args = [
      ...['req', '-x509', '-config', 'openssl.cnf', '-extensions', role, '-days', '30'],
      ...['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'],
      ...['-subj', `/CN=frazil-lab-${role}`, '-keyout', `${role}.key`, '-out', `${role}.crt`],
    ];
    await run({ program: 'openssl', args: [...args, ...signer], cwd: folder.path });
    return { cert: await read(`${role}.crt`), key: await read(`${role}.key`) };
  }

  try {
    await writeFile(join(folder.path, 'openssl.cnf'), OPENSSL_CONFIG);
    const ca = await issue('ca');
    const byCa = ['-CA', 'ca.crt', '-CAkey', 'ca.key'];
    return {
      ca: ca.cert,
      server: await issue('server', byCa),
      client: await issue('client', byCa),
    };
  } finally {
    await folder.remove();
  }
}
