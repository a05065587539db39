import { readFile } from 'node:fs/promises';

/** A request to change something, whatever its outcome. */
export interface Write {
  user: string;
  verb: string;
  resource: string;
  subresource?: string;
  namespace?: string;
  name?: string;
  code: number;
}

interface AuditEvent {
  user: { username: string };
  verb: string;
  objectRef: Pick<Write, 'resource' | 'subresource' | 'namespace' | 'name'>;
  responseStatus: { code: number };
}

export const AUDIT_POLICY = {
  apiVersion: 'audit.k8s.io/v1',
  kind: 'Policy',
  omitStages: ['RequestReceived'],
  rules: [
    { level: 'None', nonResourceURLs: ['*'] },
    { level: 'None', users: ['system:apiserver'] },
    { level: 'Metadata', verbs: ['create', 'update', 'patch', 'delete', 'deletecollection'] },
  ],
};

export async function readWrites(auditLog: string): Promise<Write[]> {
  // What follows the last newline is still being written.
  const lines = (await readFile(auditLog, 'utf8')).split('\n').slice(0, -1);
  return lines.map((line) => {
    const { user, verb, objectRef, responseStatus } = JSON.parse(line) as AuditEvent;
    const { resource, subresource, namespace, name } = objectRef;
    const { code } = responseStatus;
    return { user: user.username, verb, resource, subresource, namespace, name, code };
  });
}
