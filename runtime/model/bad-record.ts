export type BadRecordReason =
  | 'Malformed'
  | 'TooLarge'
  | 'TooDeep'
  | 'BadValue'
  | 'MissingValue'
  | 'ExpressionFailed'
  | 'UnknownSchema'
  | 'Late'
  | 'BadName'
  | 'NoTable'
  | 'SchemaConflict';

/** Why a record cannot be stored exactly. It reaches logs, so it quotes none of the record. */
export class BadRecord extends Error {
  override readonly name = 'BadRecord';
  readonly reason: BadRecordReason;

  constructor(reason: BadRecordReason, message: string) {
    super(message);
    this.reason = reason;
  }
}

export function badValue(message: string): BadRecord {
  return new BadRecord('BadValue', message);
}
