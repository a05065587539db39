/** Why a declaration cannot be applied, and what to do. */
export interface Refusal {
  /** The declared top-level column that is at fault, if one is. */
  column?: string;
  message: string;
}

/** What planning finds, in words for people. */
export interface Report {
  changes: string[];
  refusals: Refusal[];
}
