import { Observable, isObservable, type OperatorFunction, type Subscriber } from 'rxjs';
import type { Session, SessionEvent } from '../contracts/events';
import { printError } from '../errors';
import { reportTo } from '../session/control';
import { Scope, isDeaf, link, linkable, type Inlet, type Sink } from '../support/link';
import { FUNCTION, checkOptions, checkValue, invalidOption, required, rule } from '../support/options';
import { isPromiseLike } from '../support/promise-like';

const PIPELINE = required(rule('an Observable, such as session.pipe(…)', isObservable));

/** Options of {@link serve}. */
export interface ServeOptions {
  /**
   * Gets what user code throws; without it, such errors are printed. Failures that a peer causes, such as a reset
   * or bad input, are not sent here: they are in the session's `closed` event.
   */
  onError?: (error: unknown) => void;
}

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
      const server: Server<R> = { subscriber, report, running: new Set(), accepting: true };
      subscriber.add(() => server.running.forEach((run) => run.unsubscribe()));
      return sessions.subscribe({
        next: (session) => new Run<In, Out, R>(server).start(session, protocol),
        error: (error) => subscriber.error(error),
        complete() {
          server.accepting = false;
          if (server.running.size === 0) subscriber.complete();
        },
      });
    });
}

interface Server<R> {
  readonly subscriber: Subscriber<R>;
  readonly report: (error: unknown) => void;
  readonly running: Set<Scope>;
  accepting: boolean;
}

/** The protocol on one session. */
class Run<In, Out, R> extends Scope implements Sink<R> {
  readonly deaf: boolean;
  private readonly server: Server<R>;
  /** The session, until the protocol has subscribed to it. */
  private untaken: Session<In, Out> | undefined = undefined;

  constructor(server: Server<R>) {
    super();
    this.server = server;
    this.deaf = isDeaf(server.subscriber);
  }

  start(session: Session<In, Out>, protocol: (session: Session<In, Out>) => Observable<R>): void {
    this.untaken = session;
    this.server.running.add(this);
    const watched: Session<In, Out> = linkable((sink, lifetime) => {
      this.untaken = undefined;
      link(session, new FaultReporter(sink, this.server.report), lifetime);
    });
    try {
      const running = protocol(watched);
      if (isPromiseLike(running))
        throw invalidOption('serve', 'the protocol must return an Observable, not a promise; wrap it in defer()');
      checkValue('serve', 'what the protocol returns', running, PIPELINE);
      link(running, this, this);
    } catch (error) {
      this.error(error);
    }
  }

  next(value: R): void {
    if (!this.deaf) this.server.subscriber.next(value);
  }

  error(error: unknown): void {
    this.server.report(error);
    this.complete();
  }

  complete(): void {
    const { accepting, running, subscriber } = this.server;
    this.unsubscribe();
    if (!accepting && running.size === 0) subscriber.complete();
  }

  override unsubscribe(): void {
    this.server.running.delete(this);
    super.unsubscribe();
    this.untaken?.subscribe({ error: () => undefined }).unsubscribe();
    this.untaken = undefined;
  }
}

/** Tells a session where the errors of user code go. */
class FaultReporter<In, Out> implements Sink<SessionEvent<In, Out>> {
  constructor(
    private readonly sink: Sink<SessionEvent<In, Out>>,
    private readonly report: (error: unknown) => void,
  ) {}

  get inlet(): Inlet | undefined {
    return this.sink.inlet;
  }

  next(event: SessionEvent<In, Out>): void {
    try {
      if (event.type === 'created') reportTo(event.channel, this.report);
    } catch (error) {
      this.sink.error(error);
      return;
    }
    this.sink.next(event);
  }

  error(error: unknown): void {
    this.sink.error(error);
  }

  complete(): void {
    this.sink.complete();
  }
}
