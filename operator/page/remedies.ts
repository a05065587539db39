/** What to do about each reason for an incident. docs/guides/recover.md has more. */
const WAIT = 'The pods keep trying, and nothing is lost.';
const REPLAY = 'give source.replay a new id to go on without it';

const REMEDIES: [reasons: RegExp, remedy: string][] = [
  [
    /^(NotIngesting|\w+Unavailable)$/,
    `Restore the server that the cause names, or the way to it. ${WAIT}`,
  ],
  [/^NotAnswering$/, "Read the pod's log, and check its node. Deleting the pod loses nothing."],
  [
    /^(InvalidSpec|KubernetesRefused)$/,
    'Mend the field that the cause names; frazil validate checks a spec.',
  ],
  [
    /(NotFound|KeyMissing|NotReady)$/,
    "Create or mend what the cause names, in the pipeline's namespace.",
  ],
  [
    /^(AccessDenied|(Catalog|Source|Sink)Refused)$/,
    'Check the Secret and the permissions at the server that refuses.',
  ],
  [/^OffsetsLost$/, 'Set source.kafka.onOffsetsLost: Continue to record the loss and go on.'],
  [/^(SourceChanged|UnreadableInput)$/, 'Say where to go on from, with source.replay.'],
  [
    /^(LedgerMismatch|TargetChanged|CheckpointUnpublishable|KeysLost)$/,
    `Restore what the cause names, or ${REPLAY}.`,
  ],
  [/^BadRecord$/, 'Mend the spec, or set badRecords.policy: DeadLetter.'],
  [/^SchemaConflict$/, 'Change the table, or its onSchemaConflict policy.'],
  [/^(OOMKilled|OutOfMemory)$/, 'Raise spec.pod.resources.limits.memory.'],
  [
    /^(Evicted|DiskFull|Unschedulable)$/,
    'Free room on the nodes, or change spec.pod.resources as the cause says.',
  ],
  [/Image|^CreateContainer/, "Check the chart's image, and spec.pod.imagePullSecrets and env."],
  [/^PodsRefused$/, 'Raise the quota, or meet the policy, that the cause names.'],
  [/^NameConflict$/, 'Remove the other object, or rename the pipeline.'],
];

export function remedyFor(reason: string): string {
  const found = REMEDIES.find(([reasons]) => reasons.test(reason));
  return found?.[1] ?? 'Read the log, and mend what it names. A new start goes on from the ledger.';
}
