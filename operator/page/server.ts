/** Serves the status page, on loopback alone. */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Logger } from 'pino';
import { messageOf } from '../../iceberg/errors.ts';
import type { Board } from './board.ts';
import { CONTENT_POLICY, frame } from './frame.ts';
import { html } from './html.ts';
import { listView } from './list-view.ts';
import { oldFigures, pipelineView } from './pipeline-view.ts';

const LOOPBACK = '127.0.0.1';
/** Any other name is a web site that has pointed itself at this machine. */
const LOCAL_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;
const PIPELINE_PATH = /^\/pipelines\/([a-z0-9-]{1,63})\/([a-z0-9-]{1,63})$/;
const HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': CONTENT_POLICY,
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
};

type Answer = [status: number, page: string];

function refusal(status: number, message: string): Answer {
  return [
    status,
    frame(
      'Not shown',
      html`<h1><a href="/">Pipelines</a></h1>
        <p>${message}</p>`,
    ),
  ];
}

async function answer(
  board: Board,
  { method, url = '', headers }: IncomingMessage,
): Promise<Answer> {
  if (!LOCAL_HOST.test(headers.host ?? '')) return refusal(403, 'Open this page as localhost.');
  if (method !== 'GET' && method !== 'HEAD') return refusal(405, 'This page is read-only.');
  const [path = ''] = url.split('?');
  if (path === '/') return [200, frame('Pipelines', listView(await board.list()))];
  const [, namespace, name] = PIPELINE_PATH.exec(path) ?? [];
  const detail = namespace && name && (await board.find(namespace, name));
  return detail
    ? [200, frame(detail.name, pipelineView(detail), oldFigures(detail))]
    : refusal(404, 'There is no such pipeline.');
}

/** A port that is taken is logged, and is no reason to stop the work. */
export async function servePage(
  board: Board,
  port: number,
  log: Logger,
): Promise<Server | undefined> {
  const server = createServer((request, response) => {
    void answer(board, request)
      .catch((error: unknown) => refusal(502, messageOf(error)))
      .then(([status, page]) => response.writeHead(status, HEADERS).end(page));
  });
  try {
    await once(server.listen(port, LOOPBACK), 'listening');
  } catch (error) {
    log.error({ error: messageOf(error) }, 'cannot serve the status page');
    return undefined;
  }
  log.info(
    { url: `http://${LOOPBACK}:${(server.address() as AddressInfo).port}/` },
    'serving the status page',
  );
  return server;
}
