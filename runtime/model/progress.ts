/** Takes a way to describe the step that has begun. Whoever shows it asks again as the work goes on. */
export type Progress = (describe: () => string) => void;
