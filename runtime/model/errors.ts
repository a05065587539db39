export type FailureReason =
  | 'InvalidSpec'
  | 'SourceUnavailable'
  | 'SourceRefused'
  | 'SourceChanged'
  | 'SinkUnavailable'
  | 'SinkRefused'
  | 'UnreadableInput'
  | 'OffsetsLost'
  | 'BadRecord'
  | 'SchemaConflict'
  | 'LedgerMismatch'
  | 'TargetChanged'
  | 'CheckpointUnpublishable'
  | 'KeysLost'
  | 'Superseded'
  | 'CheckpointsFailing';

/** Stops a pipeline. The message tells a person what happened and what to do; it holds no secret. */
export class PipelineError extends Error {
  override readonly name = 'PipelineError';
  readonly reason: FailureReason;

  constructor(reason: FailureReason, message: string, options?: ErrorOptions) {
    super(message, options);
    this.reason = reason;
  }
}
