/** The CustomResourceDefinitions. */
import { API_GROUP, API_VERSION } from '../fields.ts';
import { KINDS } from '../kinds.ts';
import { addConstraints } from './constraints.ts';
import { type CustomKind, fieldsOf, pluralOf } from './kinds.ts';
import { openApiSchema, type Schema, walk } from './openapi.ts';
import { PRESENTATIONS, printerColumns } from './presentation.ts';

/** `kubectl explain` prints descriptions, but no defaults. */
function tellDefaults(root: Schema): void {
  for (const { schema } of walk(root)) {
    if (schema.default === undefined || typeof schema.default === 'object') continue;
    schema.description = `${schema.description ?? ''} Default: ${JSON.stringify(schema.default)}.`;
  }
}

function resourceSchema(kind: CustomKind): Schema {
  const { description, shape } = KINDS[kind].schema;
  const { spec, status } = fieldsOf(kind);
  const root: Schema = {
    description,
    type: 'object',
    required: ['spec'],
    properties: {
      apiVersion: { type: 'string' },
      kind: { type: 'string' },
      metadata: { type: 'object', properties: { name: openApiSchema(shape.metadata.shape.name) } },
      spec,
      // Without it, kstatus takes a resource that no operator has seen for a healthy one.
      status: { ...status, default: { observedGeneration: -1 } },
    },
  };
  tellDefaults(root);
  addConstraints(kind, root);
  return root;
}

export function definitionOf(kind: CustomKind): object {
  const presentation = PRESENTATIONS[kind];
  const { shortNames, scale } = presentation;
  const plural = pluralOf(kind);
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${plural}.${API_GROUP}` },
    spec: {
      group: API_GROUP,
      scope: 'Namespaced',
      names: { kind, plural, singular: kind.toLowerCase(), shortNames, categories: ['frazil'] },
      versions: [
        {
          name: API_VERSION.slice(`${API_GROUP}/`.length),
          served: true,
          storage: true,
          subresources: { status: {}, scale },
          additionalPrinterColumns: printerColumns(presentation),
          schema: { openAPIV3Schema: resourceSchema(kind) },
        },
      ],
    },
  };
}
