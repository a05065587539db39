import type { ServerOptions } from 'node:https';
import { type Answer, type Forwarded, type Request, send, serve } from './support/http.ts';

export type { Request, Response } from './support/http.ts';

/** `forward` sends the request, with any changes made to it, each time that it is called. */
export type Handler = (
  request: Request,
  forward: () => Promise<Forwarded>,
) => Answer | Promise<Answer>;

export interface FaultProxy {
  /** The target's URL, path included, on the proxy's own port. */
  url: string;
  /** Every request so far, in order of arrival, unless `remembers` is false. */
  requests: Request[];
  /** Sets who answers from now on; with no handler, the target does. */
  intercept(handler: Handler | undefined): void;
  stop(): Promise<void>;
}

/**
 * A proxy in front of a plain HTTP server, with which a test can delay, refuse, or forward and then
 * lie. It keeps the Host header, so S3 signatures hold. With `tls`, such as the `server` pair from
 * certificates.ts, it serves HTTPS.
 */
export async function startFaultProxy(
  targetUrl: string,
  { tls, remembers = true }: { tls?: ServerOptions; remembers?: boolean } = {},
): Promise<FaultProxy> {
  const { origin, pathname } = new URL(targetUrl);
  const requests: Request[] = [];
  let handler: Handler | undefined;
  const server = await serve(async (request) => {
    if (remembers) requests.push(request);
    const forward = () => send(origin, request);
    return handler ? handler(request, forward) : forward();
  }, tls);
  return {
    url: server.url + pathname.replace(/\/$/, ''),
    requests,
    intercept: (next) => void (handler = next),
    stop: server.stop,
  };
}
