import type { Observable, SchedulerLike } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import type { Charset } from '../bytes/charsets';
import { isData, toBytes, type Data } from '../bytes/data';
import type { TransportInfo } from '../contracts/channel';
import { checkValue, invalidOption, required, rule } from '../support/options';
import { compareOutput } from './compare-output';
import { promiseWatch } from './promise-watch';

const WRITES = required(rule('an array of strings and bytes', (value) => Array.isArray(value) && value.every(isData)));

/** Compares all of `written` with `writes`, when the scheduler has checked its diagrams. */
export function expectOutput(
  scheduler: SchedulerLike,
  written: Observable<unknown>,
  writes: readonly Data[],
  framing: TransportInfo['framing'],
  charset: Charset,
): void {
  checkValue('expectOutput', 'writes', writes, WRITES);
  if (!(scheduler instanceof TestScheduler))
    throw invalidOption('expectOutput', 'the helpers must be those of the RxJS that rxwire uses');
  const expected = writes.map((data) => (typeof data === 'string' ? charset.encode(data) : data));
  const actual: unknown[] = [];
  written.subscribe((message) => actual.push(message));
  const flush = scheduler.flush.bind(scheduler);
  scheduler.flush = () => {
    scheduler.flush = flush;
    flush();
    promiseWatch.explain(() => {
      const difference = compareOutput(expected, (actual as Data[]).map(toBytes), framing);
      if (difference) throw new Error(difference.message);
    });
  };
}
