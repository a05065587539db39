import { KINDS } from '../kinds.ts';
import { STATUS_SCHEMAS } from '../status.ts';
import { openApiSchema, type Schema } from './openapi.ts';

export type CustomKind = keyof typeof STATUS_SCHEMAS;

export const CUSTOM_KINDS: CustomKind[] = ['IcebergCatalog', 'IcebergTable', 'StreamingPipeline'];

export function pluralOf(kind: CustomKind): string {
  return `${kind.toLowerCase()}s`;
}

export function fieldsOf(kind: CustomKind): { spec: Schema; status: Schema } {
  return {
    spec: openApiSchema(KINDS[kind].schema.shape.spec),
    status: openApiSchema(STATUS_SCHEMAS[kind]),
  };
}
