import { Observable, Subscription, type OperatorFunction } from 'rxjs';
import { printError } from '../errors';
import { FUNCTION, checkOptions, checkValue, required } from '../options';
import type { Session } from '../session/events';
import { link, linkable, type Sink } from '../session/link';
import { coreOf } from '../session/port';

/** Options of {@link serve}. */
export interface ServeOptions {
  /**
   * Gets what user code throws; without it, such errors are printed. Failures that a peer causes, such as a reset
   * or bad input, are not sent here: they are in the session's `closed` event.
   */
  onError?: (error: unknown) => void;
}

const IGNORE: Sink<unknown> = { next: () => undefined, error: () => undefined, complete: () => undefined };

/**
 * Runs `protocol` on each session and merges what it emits. An error ends that session alone.
 * Unsubscribing closes every session.
 *
 * @example
 * ```ts
 * acceptTcp({ port: 7000 }).pipe(serve((session) => session.pipe(lines(), respond((line) => line)))).subscribe();
 * ```
 */
export function serve<In, Out, R>(
  protocol: (session: Session<In, Out>) => Observable<R>,
  options: ServeOptions = {},
): OperatorFunction<Session<In, Out>, R> {
  checkValue('serve', 'protocol', protocol, required(FUNCTION));
  checkOptions('serve', options, { onError: FUNCTION });
  const report = (error: unknown): void => {
    try {
      (options.onError ?? printError)(error);
    } catch (second) {
      printError(error);
      printError(second);
    }
  };
  return (sessions) =>
    new Observable((subscriber) => {
      const running = new Set<Subscription>();
      let accepting = true;
      const completeIfDone = () => {
        if (!accepting && running.size === 0) subscriber.complete();
      };
      const next = subscriber.next.bind(subscriber);

      function run(session: Session<In, Out>): void {
        const lifetime = new Subscription();
        let subscribed = false;
        const watched: Session<In, Out> = linkable((sink, until) => {
          subscribed = true;
          link(session, reportingFaults(sink, report), until);
        });
        const complete = () => {
          running.delete(lifetime);
          lifetime.unsubscribe();

          completeIfDone();
        };
        const error = (thrown: unknown) => {
          report(thrown);
          complete();
        };
        running.add(lifetime);
        lifetime.add(() => {
          if (!subscribed) refuse(session);
        });
        try {
          link(protocol(watched), { next, error, complete }, lifetime);
        } catch (thrown) {
          error(thrown);
        }
      }

      subscriber.add(() => {
        for (const lifetime of running) lifetime.unsubscribe();
        running.clear();
      });
      return sessions.subscribe({
        next: run,
        error: subscriber.error.bind(subscriber),
        complete() {
          accepting = false;
          completeIfDone();
        },
      });
    });
}

/** Closes a session that its protocol never took. */
function refuse<In, Out>(session: Session<In, Out>): void {
  session.subscribe(IGNORE).unsubscribe();
}

function reportingFaults<T extends { type: string; channel: Parameters<typeof coreOf>[0] }>(
  sink: Sink<T>,
  report: (error: unknown) => void,
): Sink<T> {
  return {
    next(event) {
      if (event.type === 'created') coreOf(event.channel).onFault = report;
      sink.next(event);
    },
    error: sink.error.bind(sink),
    complete: sink.complete.bind(sink),
  };
}
