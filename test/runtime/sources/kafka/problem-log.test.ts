import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ProblemLog } from '../../../../runtime/sources/kafka/problem-log.ts';

test('only a problem that lasts is logged, once a minute, and then its end', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const messages: string[] = [];
  const log = new ProblemLog(
    pino({}, { write: (line) => void messages.push(JSON.parse(line).msg) }),
  );
  const observeFor = (seconds: number, problem?: string) => {
    for (let second = 0; second < seconds; second++) {
      log.observe(problem);
      vi.advanceTimersByTime(1000);
    }
  };

  observeFor(2, 'brief');
  observeFor(1);
  observeFor(90, 'lasting');
  observeFor(5);
  expect(messages).toEqual(['lasting', 'lasting', 'Kafka can be read again']);
});
