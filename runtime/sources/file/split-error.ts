import type { ScanResult, ValueScanner } from './value-scanner.ts';

/** The input is broken so that no one can tell where its next record starts. */
export function boundariesLost(line: number, fault: string): Error {
  return new Error(
    `line ${line}: ${fault}, so the records from there on cannot be told apart; mend the input`,
  );
}

/** For a value that starts on `line`, and whose scan stopped short of its end. */
export function brokenValue(line: number, scanner: ValueScanner, result: ScanResult): Error {
  const stoppedOn = line + scanner.lineFeeds;
  if (result === 'badQuote') return boundariesLost(stoppedOn, 'a quote is missing or out of place');
  const before = result === 'unclosed' ? `line ${stoppedOn}` : 'the input ends';
  return boundariesLost(line, `the record that starts here is not closed before ${before}`);
}
