import { readFileSync } from 'node:fs';
import { isLosslessNumber, parse, stringify } from 'lossless-json';

/** A request to Polaris 1.7.0 and its answer, less the sentences in its errors. */
export interface Exchange {
  name: string;
  method: string;
  path: string;
  headers: Record<string, string>;
  request: Record<string, string> | null;
  status: number;
  response: unknown;
}

const PLACEHOLDER = /<[a-z0-9-]+>/g;
const SENTENCES = new Set(['message', 'error_description']);
/** Only their types are compared. */
const VARYING = /Timestamp$|-ms$|^(table-uuid|metadata-location|metadata-file|created-at)$/;

export function recordedExchanges(): Exchange[] {
  const text = readFileSync(new URL('fixtures/exchanges.jsonl', import.meta.url), 'utf8');
  return text
    .trimEnd()
    .split('\n')
    .map((line) => ({ ...(parse(line) as Exchange), status: JSON.parse(line).status }));
}

/** Replays exchanges in order. Each placeholder keeps the value that it first had. */
export class Replay {
  readonly #origin: string;
  readonly #bound: Map<string, string>;

  constructor(origin: string, bound: Record<string, string>) {
    this.#origin = origin;
    this.#bound = new Map(Object.entries(bound));
  }

  /** The answer and the recorded one, in a form in which they must be equal. */
  async play(exchange: Exchange): Promise<{ actual: unknown; expected: unknown }> {
    const { method, path, status } = exchange;
    const headers = JSON.parse(this.#fill(JSON.stringify(exchange.headers)));
    const body = this.#bodyOf(exchange);
    if (typeof body === 'string') headers['Content-Type'] = 'application/json';
    const response = await fetch(this.#origin + path, { method, headers, body });
    const text = await response.text();
    const answer = text === '' ? null : parse(text);
    this.#bind(exchange.response, answer);
    const recorded = parse(this.#fill(stringify(exchange.response) ?? ''));
    return {
      actual: { status: response.status, body: comparable(answer) },
      expected: { status, body: comparable(recorded) },
    };
  }

  #bodyOf({ request, path }: Exchange): string | URLSearchParams | undefined {
    if (request === null) return undefined;
    const text = this.#fill(stringify(request) ?? '');
    if (path.endsWith('/oauth/tokens')) return new URLSearchParams(JSON.parse(text));
    return text.replace(/"timestamp-ms":\d+/g, `"timestamp-ms":${Date.now()}`);
  }

  /** A placeholder that no answer has bound is the client's to choose. */
  #fill(text: string): string {
    return text.replace(PLACEHOLDER, (name) => {
      if (!this.#bound.has(name)) this.#bound.set(name, `chosen-${name.slice(1, -1)}`);
      return this.#bound.get(name) ?? '';
    });
  }

  #bind(recorded: unknown, actual: unknown): void {
    if (typeof recorded === 'string' && typeof actual === 'string') {
      if (recorded.match(PLACEHOLDER) && !this.#bound.has(recorded))
        this.#bound.set(recorded, actual);
    } else if (isObject(recorded) && isObject(actual)) {
      for (const key of Object.keys(recorded)) this.#bind(recorded[key], actual[key]);
    }
  }
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;

function comparable(value: unknown): unknown {
  if (isLosslessNumber(value)) return BigInt(value.value);
  if (Array.isArray(value)) return value.map(comparable);
  if (!isObject(value)) return value;
  const entries = Object.entries(value).filter(([key]) => !SENTENCES.has(key));
  return Object.fromEntries(entries.map(([key, each]) => [key, comparableField(key, each)]));
}

function comparableField(key: string, value: unknown): unknown {
  if (VARYING.test(key)) return typeof comparable(value);
  if (!Array.isArray(value)) return comparable(value);
  // The stand-in serves fewer endpoints.
  if (key === 'endpoints') return [...new Set(value.map((each) => typeof each))];
  return key === 'grants' ? new Set(value.map(comparable)) : comparable(value);
}
