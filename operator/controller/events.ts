import { randomBytes } from 'node:crypto';
import type { Logger } from 'pino';
import { messageOf } from '../../iceberg/errors.ts';
import type { KubeApi } from '../kube/api.ts';
import type { KubeObject, ResourceType } from '../kube/objects.ts';
import { clip } from './status.ts';

const EVENTS: ResourceType = { apiVersion: 'v1', kind: 'Event', plural: 'events' };
const QUIET_MS = 10 * 60_000;
const COMPONENT = 'frazil-operator';

export interface Notice {
  type: 'Normal' | 'Warning';
  reason: string;
  message: string;
}

/** Records Events. A repeat within ten minutes is dropped, and a failure is only logged. */
export class Events {
  readonly #api: KubeApi;
  readonly #log: Logger;
  /** In order of time. */
  readonly #sent = new Map<string, number>();

  constructor(api: KubeApi, log: Logger) {
    this.#api = api;
    this.#log = log;
  }

  async record(
    { apiVersion, kind }: ResourceType,
    { metadata }: KubeObject,
    notice: Notice,
  ): Promise<void> {
    const { namespace, name, uid, generation } = metadata;
    const message = clip(notice.message);
    if (this.#isRepeat(JSON.stringify([uid, generation, notice.reason, message]))) return;
    const facts = { kind, namespace, name, reason: notice.reason };
    this.#log[notice.type === 'Warning' ? 'warn' : 'info'](facts, message);
    const now = new Date().toISOString();
    const event = {
      metadata: {
        namespace,
        name: `${name.slice(0, 200).replace(/[.-]+$/, '')}.${randomBytes(8).toString('hex')}`,
      },
      involvedObject: { apiVersion, kind, namespace, name, uid },
      ...{ ...notice, message, count: 1, firstTimestamp: now, lastTimestamp: now },
      ...{ source: { component: COMPONENT }, reportingComponent: COMPONENT },
    };
    await this.#api.create(EVENTS, event).catch((error: unknown) => {
      this.#log.debug({ ...facts, error: messageOf(error) }, 'cannot record an Event');
    });
  }

  #isRepeat(key: string): boolean {
    const now = performance.now();
    for (const [old, at] of this.#sent) {
      if (now - at < QUIET_MS) break;
      this.#sent.delete(old);
    }
    if (this.#sent.has(key)) return true;
    this.#sent.set(key, now);
    return false;
  }
}
