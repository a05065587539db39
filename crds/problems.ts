/** Keys and list indexes, from a resource's root. */
export type FieldPath = readonly (string | number)[];

export interface Problem {
  file: string;
  /** Lines and columns count from 1; both are 0 when the problem is with the file as a whole. */
  line: number;
  column: number;
  /** Such as `spec.sinks[0].when`; empty when no one field is at fault. */
  field: string;
  message: string;
}

/** Everything that is wrong with a set of resources. It holds no value of a Secret. */
export class SpecError extends Error {
  override readonly name = 'SpecError';
  readonly problems: Problem[];

  constructor(problems: Problem[]) {
    super(problems.map(formatProblem).join('\n'));
    this.problems = problems;
  }
}

export function formatProblem({ file, line, column, field, message }: Problem): string {
  const place = line > 0 ? `${file}:${line}:${column}` : file;
  return [place, field, message].filter((part) => part !== '').join(': ');
}

export function formatPath(path: FieldPath): string {
  const steps = path.map((step) =>
    typeof step === 'string' && /^[\w-]+$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`,
  );
  return steps.join('').replace(/^\./, '');
}

export function fileProblem(file: string, message: string): Problem {
  return { file, line: 0, column: 0, field: '', message };
}
