/** What a person does with kubectl, in one namespace. */
import { expect } from 'vitest';
import { eventually as retry } from '../support/eventually.ts';

/** As `expect.poll`, which concurrent tests cannot use. */
export function eventually(check) {
  const matcher =
    (_, name) =>
    (...args) =>
      retry(async () => expect(await check())[name](...args));
  return new Proxy({}, { get: matcher });
}

export function userOf({ kubectl: anywhere, apply }, namespace) {
  const kubectl = (args, options = {}) => anywhere(['--namespace', namespace, ...args], options);
  const get = async (...args) =>
    JSON.parse((await kubectl(['get', ...args, '--output=json'])).stdout);
  const ready = async (resource) =>
    (await get(resource)).status?.conditions?.find(({ type }) => type === 'Ready');

  return {
    kubectl,
    get,
    ready,
    apply: (...objects) =>
      apply(...objects.map((each) => ({ ...each, metadata: { ...each.metadata, namespace } }))),
    patch: (resource, patch) =>
      kubectl(['patch', resource, '--type=merge', '--patch', JSON.stringify(patch)]),

    async waitUntilReady(resource) {
      const { code } = await kubectl(
        ['wait', resource, '--for=condition=Ready', '--timeout=180s'],
        { check: false },
      );
      expect(code, JSON.stringify(await ready(resource))).toBe(0);
    },

    async pods(selector) {
      const { items } = await get('pods', '--selector', selector);
      return items.filter(({ metadata }) => !metadata.deletionTimestamp);
    },
  };
}
