import { expect, test } from 'vitest';
import { assessPods } from '../../../operator/pipeline/health.ts';
import { recordProgress } from '../../../operator/pipeline/progress.ts';

const NOW = Date.parse('2025-01-01T00:10:00Z');
const revision = (value) => ({ annotations: { 'frazil.dev/revision': value } });
const since = (seconds) => ({
  running: { startedAt: new Date(NOW - seconds * 1000).toISOString() },
});
const ended = (reason, lasting) => ({
  terminated: { exitCode: 1, message: JSON.stringify({ reason, message: 'why', lasting }) },
});

function deployment(status = {}) {
  const settled = { observedGeneration: 1, replicas: 1, updatedReplicas: 1, ...status };
  return {
    metadata: { generation: 1 },
    spec: { replicas: 1, template: { metadata: revision('new') } },
    status: settled,
  };
}

function pod({ ready = false, of = 'new', report = undefined, conditions = [], ...container }) {
  const status = {
    conditions: [{ type: 'Ready', status: ready ? 'True' : 'False' }, ...conditions],
    containerStatuses: [{ name: 'pipeline', ready, state: since(1), ...container }],
  };
  return { pod: { metadata: revision(of), status }, report };
}

test.each([
  ['a ready pod', [pod({ ready: true })], 'ready Ingesting'],
  ['no pod yet', [], 'reconciling RollingOut'],
  ['a pod that is starting', [pod({})], 'reconciling RollingOut'],
  ['only a pod of the old spec', [pod({ ready: true, of: 'old' })], 'reconciling RollingOut'],
  [
    'an outage that the probe has not noticed',
    [pod({ ready: true, report: { problem: 'down' } })],
    'reconciling NotIngesting',
  ],
  [
    'a lasting failure beside a working old pod',
    [pod({ ready: true, of: 'old' }), pod({ state: ended('InvalidSpec', true) })],
    'stalled InvalidSpec',
  ],
  [
    'a failure of the old spec',
    [pod({ of: 'old', state: ended('InvalidSpec', true) }), pod({})],
    'reconciling RollingOut',
  ],
  [
    'a lasting failure just restarted',
    [pod({ ready: true, lastState: ended('BadRecord', true) })],
    'stalled BadRecord',
  ],
  [
    'a lasting failure long past',
    [pod({ ready: true, state: since(60), lastState: ended('BadRecord', true) })],
    'ready Ingesting',
  ],
  [
    'a passing failure',
    [pod({ lastState: ended('CheckpointsFailing', false) })],
    'reconciling CheckpointsFailing',
  ],
  ['a kill', [pod({ state: { terminated: { exitCode: 137 } } })], 'reconciling PodFailed'],
  [
    'too little memory',
    [pod({ state: { terminated: { exitCode: 137, reason: 'OOMKilled' } } })],
    'stalled OOMKilled',
  ],
  [
    'a missing image',
    [pod({ state: { waiting: { reason: 'ImagePullBackOff' } } })],
    'stalled ImagePullBackOff',
  ],
  [
    'no room',
    [pod({ conditions: [{ type: 'PodScheduled', reason: 'Unschedulable' }] })],
    'reconciling Unschedulable',
  ],
])('%s', (_, sightings, expected) => {
  const { state, reason } = assessPods(deployment(), sightings, NOW);
  expect(`${state} ${reason}`).toBe(expected);
});

test('pods that admission or a quota refuses stall the pipeline', () => {
  const conditions = [{ type: 'ReplicaFailure', status: 'True', message: 'exceeded quota' }];
  expect(assessPods(deployment({ conditions }), [], NOW)).toEqual({
    state: 'stalled',
    reason: 'PodsRefused',
    message: 'exceeded quota',
  });
});

test('lag is summed, totals come from the latest sight of the ledger, and they outlast the pods', () => {
  const seen = (day, written) => ({
    written,
    deadLettered: day,
    time: `2025-01-0${day}T00:00:00.000Z`,
  });
  const status = {};
  recordProgress(status, [
    { lag: 1, ledger: seen(2, 20) },
    { lag: 2, ledger: seen(1, 10) },
  ]);
  const totals = {
    recordsWritten: 20,
    deadLetters: 2,
    lastCheckpointTime: '2025-01-02T00:00:00.000Z',
  };
  expect(status).toEqual({ lag: 3, ...totals });
  recordProgress(status, []);
  expect(status).toEqual(totals);
});

const holding = (partitions, lag) => ({ lag, coverage: { partitions, of: 4 } });
test.each([
  ['every partition is counted', [holding(3, 5), holding(1, 2)], 7],
  ['a pod that is starting holds none', [holding(4, 5), {}, undefined], 5],
  ['a pod does not report', [holding(3, 0), undefined], undefined],
  ['a pod has died, and its partitions have no owner yet', [holding(3, 0)], undefined],
  ['a pod does not know its lag', [holding(3, 0), holding(1, undefined)], undefined],
  ['two pods count the same partition', [holding(3, 1), holding(2, 1)], undefined],
  ['a pod of an earlier release reports', [holding(3, 5), { lag: 2 }], 7],
  ['one beside it does not', [{ lag: 0 }, undefined], undefined],
])('the lag when %s', (_, reports, lag) => {
  const status = { lag: 99 };
  recordProgress(status, reports);
  expect(status.lag).toBe(lag);
});
