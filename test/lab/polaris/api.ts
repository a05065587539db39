import type { Request, Response } from '../support/http.ts';
import type { Caller } from './model.ts';

/** A refusal, in the form of Polaris's error body. */
export class ApiError extends Error {
  readonly code: number;
  readonly type: string;

  constructor(code: number, type: string, message: string) {
    super(message);
    this.code = code;
    this.type = type;
  }

  get response(): Response {
    return json(this.code, { error: { message: this.message, type: this.type, code: this.code } });
  }
}

export const illegal = (message: string) => new ApiError(400, 'IllegalArgumentException', message);
export const badRequest = (message: string) => new ApiError(400, 'BadRequestException', message);
export const forbidden = (message: string) => new ApiError(403, 'ForbiddenException', message);
export const notGranted = () => new ApiError(400, 'GRANT_NOT_FOUND', 'There is no such grant');
export const alreadyExists = (name: string) =>
  new ApiError(409, 'AlreadyExistsException', `${name} exists already`);

export function found<T>(value: T | undefined, what: string, type = 'NotFoundException'): T {
  if (value === undefined) throw new ApiError(404, type, `There is no ${what}`);
  return value;
}

export const JSON_HEADERS = { 'content-type': 'application/json' };
export const CREATED: Response = { status: 201 };
export const NO_CONTENT: Response = { status: 204 };

export function json(status: number, body: unknown): Response {
  return { status, headers: JSON_HEADERS, body: JSON.stringify(body) };
}

export interface Call {
  caller: Caller;
  headers: Request['headers'];
  query: URLSearchParams;
  /** The body as sent. Parsing it as plain JSON rounds snapshot ids. */
  text: string;
  body: unknown;
}

/** Keyed like `GET /catalogs/{catalog}`. A handler gets the path's parameters in order. */
export type Routes = Record<
  string,
  (call: Call, ...parameters: string[]) => Response | Promise<Response>
>;

/** `path` is still escaped. A `+` in it is not a space. */
export function dispatch(routes: Routes, method: string, path: string, call: Call) {
  for (const [route, handler] of Object.entries(routes)) {
    const match = new RegExp(`^${route.replace(/\{\w+\}/g, '([^/]+)')}$`).exec(`${method} ${path}`);
    if (match) return handler(call, ...match.slice(1).map(decodeURIComponent));
  }
  throw new ApiError(404, 'NotFoundException', `The stand-in has no ${method} ${path}`);
}
