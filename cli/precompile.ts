/** Loads what most pods load, so that the image's build can keep Node's compiled code of it. */
import '@aws-sdk/client-s3';
import '@aws-sdk/credential-provider-node';
import '../runtime/formats/registry/registry-encoding.ts';
import '../runtime/sources/kafka/kafka-source.ts';
import './commands/maintain.ts';
import './commands/operator.ts';
import './commands/run.ts';
import './program.ts';
