import type { Resources } from '../../crds/resources.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import type { KafkaConnection } from '../source/kafka/connection.ts';
import { openSecret } from './secrets.ts';

const AT = ['spec', 'source', 'kafka'];

export function kafkaConnection(
  resources: Resources,
  pipeline: StreamingPipeline,
): KafkaConnection {
  return {
    bootstrapServers: pipeline.spec.source.kafka.bootstrapServers,
    clientId: `frazil-${pipeline.metadata.name}`,
    tls: tlsSettings(resources, pipeline),
    sasl: saslSettings(resources, pipeline),
  };
}

function tlsSettings(resources: Resources, pipeline: StreamingPipeline): KafkaConnection['tls'] {
  const { tls } = pipeline.spec.source.kafka;
  if (!tls) return undefined;
  const { caSecretRef: ca, certificateSecretRef: own } = tls;
  const certificate =
    own && openSecret(resources, pipeline, own, [...AT, 'tls', 'certificateSecretRef']);
  return {
    ca: ca && openSecret(resources, pipeline, ca, [...AT, 'tls', 'caSecretRef']).get(ca.key),
    cert: certificate?.get('tls.crt'),
    key: certificate?.get('tls.key'),
  };
}

function saslSettings(resources: Resources, pipeline: StreamingPipeline): KafkaConnection['sasl'] {
  const { sasl } = pipeline.spec.source.kafka;
  if (!sasl) return undefined;
  const { mechanism, tokenUri, scope, credentialsSecretRef } = sasl;
  const at = [...AT, 'sasl', 'credentialsSecretRef'];
  const secret = openSecret(resources, pipeline, credentialsSecretRef, at);
  if (mechanism !== 'OAUTHBEARER') {
    return { mechanism, username: secret.get('username'), password: secret.get('password') };
  }
  if (tokenUri === undefined) return { mechanism, token: secret.get('token') };
  const client = { clientId: secret.get('clientId'), clientSecret: secret.get('clientSecret') };
  return { mechanism, tokenUri, scope, ...client };
}
