/* eslint-disable @typescript-eslint/no-deprecated -- This does what TestScheduler.run does, which can't be awaited. */
import { TestScheduler, type RunHelpers } from 'rxjs/testing';
import { RxwireError, toError } from '../errors';
import { FUNCTION, checkValue, required } from '../support/options';
import { assertMarbles } from './assert-marbles';
import { promiseWatch } from './promise-watch';
import { VirtualTimers, builtin } from './virtual-timers';

/** RxJS's helpers, as {@link runMarbles} gives them. */
export type MarbleHelpers = Omit<RunHelpers, 'flush' | 'animate'>;

const MAX_STEPS = 100_000;
/** Taken now, before any fake timers. */
const realImmediate = builtin('timers')?.setImmediate as ((task: () => void) => void) | undefined;
const realTimeout = setTimeout;

/**
 * Runs a marble test in which promises, `async` functions, timers and `Date` follow virtual time too. Time moves on
 * when no promise job is left, and the test ends when no timer is. `test` may itself be `async`.
 *
 * @example
 * ```ts
 * await runMarbles((helpers) => {
 *   const slowly = (text: string) => new Promise<string>((resolve) => setTimeout(resolve, 3, text));
 *   marbleSession(helpers, { pipeline: respond(slowly), input: '-ab' }).expectWritten('----a--b');
 * });
 * ```
 */
export async function runMarbles(test: (helpers: MarbleHelpers) => unknown): Promise<void> {
  checkValue('runMarbles', 'test', test, required(FUNCTION));
  await inVirtualTime(test, { maxSteps: MAX_STEPS, until: 'no timer is left' });
}

interface Extent {
  readonly maxSteps: number;
  readonly until: 'no timer is left' | 'the test returns';
}

export async function inVirtualTime(test: (helpers: MarbleHelpers) => unknown, extent: Extent): Promise<void> {
  if (promiseWatch.promisesRun)
    throw new RxwireError('INVALID_STATE', 'Another runMarbles has the clock; await each, and run none concurrently');
  // In run mode, a diagram may hold spaces and durations.
  const scheduler = Object.assign(new TestScheduler(assertMarbles), { maxFrames: Infinity }, {
    runMode: true,
  } as object);
  const timers = new VirtualTimers(scheduler);
  const { frameTimeFactor } = TestScheduler;
  TestScheduler.frameTimeFactor = 1;
  promiseWatch.promisesRun = true;
  try {
    timers.install();
    await play(scheduler, timers, () => test(helpersOf(scheduler)), extent);
  } finally {
    timers.uninstall();
    promiseWatch.promisesRun = false;
    TestScheduler.frameTimeFactor = frameTimeFactor;
  }
}

async function play(
  scheduler: TestScheduler,
  timers: VirtualTimers,
  test: () => unknown,
  { maxSteps, until }: Extent,
): Promise<void> {
  let outcome = undefined as { error?: unknown } | undefined;
  new Promise((resolve) => resolve(test())).then(
    () => (outcome = {}),
    (error: unknown) => (outcome = { error }),
  );
  for (let steps = 0; ; steps++) {
    await promiseJobs();
    if (outcome && 'error' in outcome) throw outcome.error;
    for (const hot of scheduler.hotObservables.splice(0)) hot.setup();
    if (scheduler.actions.length <= timers.unreferenced || (outcome && until === 'the test returns')) break;
    if (steps === maxSteps) {
      const problem = `Timers still run after ${maxSteps} steps, at frame ${scheduler.frame}`;
      throw new RxwireError(
        'INVALID_STATE',
        `${problem}; end the subscriptions, as with '^----!', and clear intervals`,
      );
    }
    step(scheduler);
  }
  if (!outcome) {
    const problem = `The test still awaits something at frame ${scheduler.frame}, and no timer is left`;
    throw new RxwireError('INVALID_STATE', `${problem}; files, sockets and workers don't run in virtual time`);
  }
  scheduler.actions.length = 0;
  scheduler.flush();
}

function step(scheduler: TestScheduler): void {
  const action = scheduler.actions.shift();
  if (!action) return;
  scheduler.frame = action.delay;
  const error: unknown = action.execute(action.state, action.delay);
  if (error) throw toError(error);
}

/** Resolves when all promise jobs have run, and all that they cause. */
function promiseJobs(): Promise<void> {
  return new Promise((resolve) => void (realImmediate ?? realTimeout)(resolve));
}

function helpersOf(scheduler: TestScheduler): MarbleHelpers {
  return {
    cold: scheduler.createColdObservable.bind(scheduler),
    hot: scheduler.createHotObservable.bind(scheduler),
    time: scheduler.createTime.bind(scheduler),
    expectObservable: scheduler.expectObservable.bind(scheduler),
    expectSubscriptions: scheduler.expectSubscriptions.bind(scheduler),
  };
}
