import { throwFirst } from './failures.ts';
import type { Session } from './kafkajs-internals.ts';
import { WireReader, WireWriter } from './wire.ts';

/** The first version that gives states. */
const LIST_GROUPS = { apiKey: 16, apiVersion: 4 };
const CONSUMER_GROUP_DESCRIBE = 69;

export type GroupState = 'active' | 'empty' | 'share' | 'unlisted';

/** Asks the group's coordinator. */
export async function requestGroupState(session: Session, groupId: string): Promise<GroupState> {
  const { groups } = await session.broker.describeGroups({ groupIds: [groupId] });
  if (groups.some(({ members }) => members.length > 0)) return 'active';
  // DescribeGroups knows only classic groups, and calls consumer (KIP-848), streams and share
  // groups dead. Each kind has a request of its own, but ListGroups knows them all.
  const hasOtherKinds =
    session.supports(CONSUMER_GROUP_DESCRIBE, 0) &&
    session.supports(LIST_GROUPS.apiKey, LIST_GROUPS.apiVersion);
  return hasOtherKinds ? listedState(session, groupId) : 'empty';
}

async function listedState(session: Session, groupId: string): Promise<GroupState> {
  const anyState = new WireWriter(true).noTags().array([], () => undefined);
  const { errorCode, groups } = await session.send({
    ...LIST_GROUPS,
    body: anyState.noTags().finish(),
    decode(body) {
      const wire = new WireReader(body, true);
      wire.skipTags();
      return {
        throttleMs: wire.int32(),
        errorCode: wire.int16(),
        groups: wire.structs(() => {
          return { id: wire.string(), protocolType: wire.string(), state: wire.string() };
        }),
      };
    },
  });
  throwFirst([errorCode], `find the state of group ${groupId}`);
  const group = groups.find(({ id }) => id === groupId);
  if (!group) return 'unlisted';
  if (group.protocolType === 'share') return 'share';
  return ['Empty', 'Dead'].includes(group.state) ? 'empty' : 'active';
}
