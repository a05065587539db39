/** One JSON Schema for any document of a file of resources. Other kinds than ours pass. */
import { z } from 'zod';
import { KINDS } from '../kinds.ts';
import { CUSTOM_KINDS } from './kinds.ts';

export function editorSchema(): object {
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Frazil resources',
    allOf: CUSTOM_KINDS.map((kind) => ({
      if: { type: 'object', required: ['kind'], properties: { kind: { const: kind } } },
      then: {
        ...z.toJSONSchema(KINDS[kind].schema, {
          io: 'input',
          target: 'draft-07',
          // These are for the API server.
          override({ jsonSchema }) {
            delete jsonSchema.rules;
            delete jsonSchema.range;
          },
        }),
        $schema: undefined,
      },
    })),
  };
}
