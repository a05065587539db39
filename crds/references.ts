/** What a resource refers to. It is read before validation, so that one fault hides no other. */
import type { Kind } from './kinds.ts';
import { indexesAt, textAt, valueAt } from './plain-data.ts';
import type { FieldPath } from './problems.ts';

export interface Reference {
  kind: Kind;
  name: string;
  /** Where the name is written. */
  path: FieldPath;
  /** The keys that a Secret must have. */
  keys: string[];
}

const CLIENT_KEYS = ['clientId', 'clientSecret'];

export function referencesOf(kind: Kind, resource: unknown): Reference[] {
  function to(target: Kind, field: FieldPath, keys: string[] = []): Reference[] {
    const path = ['spec', ...field, 'name'];
    const name = textAt(resource, path);
    return name ? [{ kind: target, name, path, keys }] : [];
  }
  function toSecretKey(field: FieldPath, defaultKey: string): Reference[] {
    return to('Secret', field, [textAt(resource, ['spec', ...field, 'key']) ?? defaultKey]);
  }

  switch (kind) {
    case 'IcebergCatalog':
      return [
        ...to('Secret', ['credentialsSecretRef'], CLIENT_KEYS),
        ...toSecretKey(['tokenSecretRef'], 'token'),
        ...toSecretKey(['tls', 'caSecretRef'], 'ca.crt'),
        ...to(
          'Secret',
          ['storage', 's3', 'credentialsSecretRef'],
          ['accessKeyId', 'secretAccessKey'],
        ),
      ];
    case 'IcebergTable':
      return to('IcebergCatalog', ['catalogRef']);
    case 'StreamingPipeline': {
      const kafka = ['source', 'kafka'];
      const sasl = valueAt(resource, ['spec', ...kafka, 'sasl']);
      return [
        ...toSecretKey([...kafka, 'tls', 'caSecretRef'], 'ca.crt'),
        ...to('Secret', [...kafka, 'tls', 'certificateSecretRef'], ['tls.crt', 'tls.key']),
        ...to('Secret', [...kafka, 'sasl', 'credentialsSecretRef'], saslKeys(sasl)),
        ...indexesAt(resource, ['spec', 'sinks']).flatMap((index) =>
          to('IcebergTable', ['sinks', index, 'iceberg', 'tableRef']),
        ),
        ...to('IcebergCatalog', ['checkpoint', 'catalogRef']),
      ];
    }
    default:
      return [];
  }
}

function saslKeys(sasl: unknown): string[] {
  if (textAt(sasl, ['mechanism']) !== 'OAUTHBEARER') return ['username', 'password'];
  return textAt(sasl, ['tokenUri']) ? CLIENT_KEYS : ['token'];
}
