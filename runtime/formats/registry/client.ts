/** Reads schemas from a registry that speaks the Confluent API. */
import { z } from 'zod';
import { valueAt } from '../../../crds/plain-data.ts';
import { HttpClient } from '../../../iceberg/catalog/rest/http.ts';
import { messageOf } from '../../../iceberg/errors.ts';
import type { ServiceAccess } from '../../config/service.ts';
import { PipelineError } from '../../model/errors.ts';
import { SchemaError } from '../transcoding.ts';

const MAX_REFERENCES = 1000;
/** No such subject, version or schema. Any other 404 comes from a wrong address. */
const NOT_REGISTERED = [40_401, 40_402, 40_403];

const answer = z.object({
  schema: z.string(),
  schemaType: z.string().nullish(),
  references: z
    .array(z.object({ name: z.string(), subject: z.string(), version: z.int() }))
    .nullish(),
});

export interface RegisteredSchema {
  text: string;
  /** AVRO, PROTOBUF or JSON. Registries leave it out for Avro, and some for all. */
  type: string | undefined;
  /** By name, each after those that it refers to. */
  references: Map<string, string>;
}

export class RegistryClient {
  readonly #http: HttpClient;
  readonly #base: URL;
  readonly #headers: Record<string, string>;

  constructor({ url, login, ca }: ServiceAccess) {
    this.#http = new HttpClient(ca);
    this.#base = new URL(url.replace(/\/*$/, '/'));
    const basic = login && Buffer.from(`${login.username}:${login.password}`).toString('base64');
    this.#headers = basic ? { authorization: `Basic ${basic}` } : {};
  }

  /** @throws SchemaError if the registry says that there is none; otherwise a PipelineError */
  async schema(id: number): Promise<RegisteredSchema> {
    const references = new Map<string, string>();
    const seen = new Set<string>();
    const load = async (path: string): Promise<z.output<typeof answer>> => {
      const found = await this.#get(path);
      for (const { name, subject, version } of found.references ?? []) {
        if (seen.has(name)) continue;
        if (seen.add(name).size > MAX_REFERENCES)
          throw new SchemaError(`it has more than ${MAX_REFERENCES} references`);
        const { schema } = await load(
          `subjects/${encodeURIComponent(subject)}/versions/${version}`,
        );
        references.set(name, schema);
      }
      return found;
    };
    const { schema: text, schemaType } = await load(`schemas/ids/${id}`);
    return { text, type: schemaType ?? undefined, references };
  }

  close(): Promise<void> {
    return this.#http.close();
  }

  async #get(path: string): Promise<z.output<typeof answer>> {
    const request = {
      method: 'GET',
      url: new URL(path, this.#base),
      headers: this.#headers,
    } as const;
    const { status, json } = await this.#http.send(request).catch((error: unknown) => {
      throw new PipelineError('SourceUnavailable', `the schema registry: ${messageOf(error)}`);
    });
    const found = status === 200 && answer.safeParse(json).data;
    if (found) return found;
    if (status === 404 && NOT_REGISTERED.includes(Number(valueAt(json, ['error_code'])))) {
      throw new SchemaError(`the registry has no ${path}`);
    }
    const message = `the schema registry at ${this.#base.href} answered ${status} with no schema`;
    if (status === 401 || status === 403)
      throw new PipelineError('SourceRefused', `${message}; check its credentials`);
    // A proxy in front of a registry that is down may say anything.
    throw new PipelineError('SourceUnavailable', message);
  }
}
