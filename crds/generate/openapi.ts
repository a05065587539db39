/** Turns a zod schema into the structural dialect of OpenAPI that a CRD must be written in. */
import { z } from 'zod';
import { matches, type Rule } from '../fields.ts';

export interface Schema {
  description?: string;
  type?: string;
  format?: string;
  enum?: unknown[];
  default?: unknown;
  nullable?: true;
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
  'x-kubernetes-validations'?: Rule[];
}

interface Format {
  pattern: RegExp;
  message: string;
}

type JsonSchema = z.core.JSONSchema.JSONSchema & Pick<z.GlobalMeta, 'rules' | 'range'>;

/** With more characters than this in all, a regular expression is too dear for CEL's budget. */
const MAX_CEL_CHARACTERS = 300_000;
const INT32_MAX = 2 ** 31 - 1;

export function openApiSchema(schema: z.ZodType): Schema {
  // JSON Schema keeps a regular expression, but not the message that goes with it.
  const formats = new Map<string, Format>();
  const json = z.toJSONSchema(schema, {
    io: 'input',
    override: ({ zodSchema }) => {
      for (const format of formatsOf(zodSchema)) formats.set(format.pattern.source, format);
    },
  });
  return convert(json, { formats, copies: 1 });
}

/** Every schema within this one, by paths such as `spec.sinks[].name`. */
export function* walk(schema: Schema, path = ''): Generator<{ path: string; schema: Schema }> {
  yield { path, schema };
  if (schema.items) yield* walk(schema.items, `${path}[]`);
  for (const [name, field] of Object.entries(schema.properties ?? {})) {
    yield* walk(field, path ? `${path}.${name}` : name);
  }
}

export function schemaAt(root: Schema, path: string): Schema {
  for (const found of walk(root)) if (found.path === path) return found.schema;
  throw new Error(`the schema has no field ${path}`);
}

/** `spec.sinks[].name` is `name` in `spec.sinks[]`. */
export function splitPath(path: string): { parent: string; name: string } {
  const dot = path.lastIndexOf('.');
  return { parent: path.slice(0, dot), name: path.slice(dot + 1) };
}

export function addRules(schema: Schema, rules: Rule[]): Schema {
  if (rules.length > 0) (schema['x-kubernetes-validations'] ??= []).push(...rules);
  return schema;
}

function* formatsOf({ _zod }: z.core.$ZodType): Generator<Format> {
  for (const check of _zod.def.checks ?? []) {
    if (!(check instanceof z.core.$ZodCheckRegex)) continue;
    const { pattern } = check._zod.def;
    // A message that was given as text is kept as a function of the issue.
    const message = (check._zod.def.error as (() => unknown) | undefined)?.();
    if (typeof message === 'string') yield { pattern, message };
  }
}

interface Context {
  formats: Map<string, Format>;
  /** How many times the lists around a field can repeat it. */
  copies: number;
}

function convert(json: JsonSchema, context: Context): Schema {
  const { description, range, rules = [] } = json;
  const told = range === undefined ? description : `${description ?? ''} From ${range}.`;
  return addRules({ description: told, ...byType(json, context), default: json.default }, rules);
}

function byType(json: JsonSchema, context: Context): Schema {
  if (json.anyOf?.map(({ type }) => type).join() === 'integer,string') {
    return { 'x-kubernetes-int-or-string': true };
  }
  const { type, minItems, maxItems } = json;
  const choices = json.const === undefined ? json.enum : [json.const];
  if (choices) {
    return { type: choices.every(Number.isInteger) ? 'integer' : 'string', enum: choices };
  }
  switch (type) {
    case 'object':
      return mapping(json, context);
    case 'array': {
      const copies = context.copies * (maxItems ?? Infinity);
      const items = convert(single(json.items), { ...context, copies });
      return { type, minItems, maxItems, items };
    }
    case 'string':
      return json.format === 'date-time' ? { type, format: json.format } : text(json, context);
    case 'integer':
      return integer(json);
    case 'boolean':
      return { type };
    default:
      throw new Error(`a CRD cannot hold ${JSON.stringify(json)}`);
  }
}

function mapping(json: JsonSchema, context: Context): Schema {
  if (json.propertyNames) {
    const values = convert(single(json.additionalProperties), { ...context, copies: Infinity });
    return { type: 'object', maxProperties: json.maxProperties, additionalProperties: values };
  }
  const fields = Object.entries(json.properties ?? {});
  if (fields.length === 0) return { type: 'object', 'x-kubernetes-preserve-unknown-fields': true };
  const converted = fields.map(([name, field]) => [name, convert(single(field), context)] as const);
  return { type: 'object', required: json.required, properties: Object.fromEntries(converted) };
}

function text(json: JsonSchema, { formats, copies }: Context): Schema {
  const { minLength, maxLength } = json;
  const schema = { type: 'string', minLength, maxLength };
  if (copies * (maxLength ?? Infinity) > MAX_CEL_CHARACTERS) {
    return { ...schema, pattern: json.pattern };
  }
  const rules = [json, ...(json.allOf ?? [])]
    .map(({ pattern }) => formats.get(pattern ?? ''))
    .filter((format) => format !== undefined)
    .map(({ pattern, message }) => ({ rule: matches(pattern), message }));
  return addRules(schema, rules);
}

/** Zod's own bounds only stand for the width of the number. */
function integer({ minimum = -Infinity, maximum = Infinity }: JsonSchema): Schema {
  return {
    type: 'integer',
    format: maximum <= INT32_MAX ? 'int32' : 'int64',
    minimum: minimum > -INT32_MAX ? minimum : undefined,
    maximum: maximum < INT32_MAX ? maximum : undefined,
  };
}

function single(json: JsonSchema['items']): JsonSchema {
  if (typeof json !== 'object' || Array.isArray(json)) throw new Error('a CRD needs one schema');
  return json;
}
