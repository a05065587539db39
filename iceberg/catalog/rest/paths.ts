import { unescape } from 'node:querystring';
import { IcebergError } from '../../errors.ts';
import type { Properties } from '../../spec/metadata.ts';
import type { TableIdentifier } from '../catalog.ts';
import { checkName } from '../names.ts';

/** The protocol's paths, with the prefix and the separator that the server asks for. */
export class RestPaths {
  readonly namespaces: string;
  /** Percent-encoded. */
  readonly #separator: string;

  constructor(properties: Properties) {
    const prefix = properties.prefix?.replace(/^\/+|\/+$/g, '');
    this.namespaces = prefix ? `${prefix}/namespaces` : 'namespaces';
    this.#separator = properties['namespace-separator'] ?? '%1F';
  }

  namespace(namespace: string[]): string {
    const levels = this.checked(namespace).map(encodeURIComponent);
    return `${this.namespaces}/${levels.join(this.#separator)}`;
  }

  /** A namespace as the value of a query parameter, not yet encoded. */
  parent(namespace: string[]): string {
    return this.checked(namespace).join(unescape(this.#separator));
  }

  tables(namespace: string[]): string {
    return `${this.namespace(namespace)}/tables`;
  }

  table({ namespace, name }: TableIdentifier): string {
    return `${this.tables(namespace)}/${encodeURIComponent(checkName(name))}`;
  }

  checked(namespace: string[]): string[] {
    if (namespace.length === 0) throw new IcebergError('Invalid', 'a namespace needs a name');
    const separator = unescape(this.#separator);
    const ambiguous = namespace.map(checkName).find((level) => level.includes(separator));
    if (ambiguous === undefined) return namespace;
    const message = `this catalog separates namespaces with "${separator}"`;
    throw new IcebergError('Invalid', `${message}, so none can be named ${ambiguous}`);
  }
}
