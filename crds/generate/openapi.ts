/** Turns a zod schema into the structural dialect of OpenAPI that a CRD must be written in. */
import { z } from 'zod';

type JsonSchema = z.core.JSONSchema.JSONSchema;

export interface Schema {
  description?: string;
  type?: string;
  format?: string;
  enum?: unknown[];
  default?: unknown;
  nullable?: boolean;
  pattern?: string;
  minimum?: number;
  maximum?: number;
  minLength?: number;
  maxLength?: number;
  minItems?: number;
  maxItems?: number;
  maxProperties?: number;
  required?: string[];
  properties?: Record<string, Schema>;
  additionalProperties?: Schema;
  items?: Schema;
  'x-kubernetes-int-or-string'?: true;
  'x-kubernetes-preserve-unknown-fields'?: true;
  'x-kubernetes-list-type'?: 'map' | 'set';
  'x-kubernetes-list-map-keys'?: string[];
}

export function openApiSchema(schema: z.ZodType): Schema {
  return convert(z.toJSONSchema(schema, { io: 'input' }));
}

function convert(json: JsonSchema): Schema {
  return { description: json.description, ...byType(json), default: json.default };
}

function byType(json: JsonSchema): Schema {
  if (json.anyOf) return { 'x-kubernetes-int-or-string': true };
  const choices = json.const === undefined ? json.enum : [json.const];
  switch (json.type) {
    case 'object':
      return mapping(json);
    case 'array': {
      const { minItems, maxItems } = json;
      return { type: 'array', minItems, maxItems, items: convert(single(json.items)) };
    }
    case 'string':
      if (json.format === 'date-time') return { type: 'string', format: 'date-time' };
      return {
        type: 'string',
        enum: choices,
        minLength: json.minLength,
        maxLength: json.maxLength,
      };
    case 'integer':
    case 'number':
      return { type: 'integer', enum: choices };
    default:
      return { type: 'boolean' };
  }
}

function mapping(json: JsonSchema): Schema {
  if (json.propertyNames) {
    return { type: 'object', additionalProperties: convert(single(json.additionalProperties)) };
  }
  const fields = Object.entries(json.properties ?? {});
  if (fields.length === 0) return { type: 'object', 'x-kubernetes-preserve-unknown-fields': true };
  const properties = Object.fromEntries(fields.map(([key, each]) => [key, convert(single(each))]));
  return { type: 'object', required: json.required, properties };
}

function single(json: JsonSchema['items']): JsonSchema {
  if (typeof json !== 'object' || Array.isArray(json)) throw new Error('a CRD needs one schema');
  return json;
}
