// How a tool watches sessions without being a stage of theirs.
import { isObservable, map, type MonoTypeOperatorFunction, type Observable } from 'rxjs';
import type { Channel } from '../contracts/channel';
import { printError } from '../errors';
import { channelOfAccepted } from '../session/accepted';
import { portOf, type SessionCore } from '../session/core';
import { familyOf } from '../session/holders';
import type { Passage, Tap } from '../session/port';
import { isDeaf, isLinkable, link, linkable } from '../support/link';
import { Member } from './member';
import { nameOfPlace, placeOf } from './places';
import type { Lower } from './stage';
import { inWholeDatagrams } from './whole-datagrams';

export type { Passage };

/** One thing that has passed one place. `value` may be overwritten when the listener returns. */
export interface Sighting {
  /** As in the `places` of `survey`. */
  readonly place: object;
  readonly name: string;
  /** The top of the link, or of a tunnel, has the session's bytes. This counts the tunnels beneath; otherwise undefined. */
  readonly wire: number | undefined;
  readonly passage: Passage;
  readonly value: unknown;
}

type Listener = (sighting: Sighting) => void;

const listenersOf = new WeakMap<SessionCore, Set<Listener>>();

/**
 * Shows `listener` what passes the top of each place in a session: the messages and signals that go up from it, and
 * the writes that come down to it. Returns what ends that.
 */
export function tap(channel: Channel<never>, listener: Listener): () => void {
  const [base] = familyOf(portOf(channel).session);
  const listeners = listenersOf.get(base) ?? new Set();
  const tell: Tap = (seen, passage, value) => {
    const port = seen as Lower;
    // A tunnel's own stage passes on nothing that its user sees.
    if (port instanceof Member && (!port.name || port.hooks.tunnelled)) return;
    const place = placeOf(port);
    const wire = port instanceof Member ? undefined : depthOf(port.session);
    for (const each of listeners) {
      try {
        each({ place, name: nameOfPlace(place), wire, passage, value });
      } catch (error) {
        printError(error);
      }
    }
  };
  listenersOf.set(base, listeners.add(listener));
  const whole = inWholeDatagrams(base, tell);
  for (const session of familyOf(base)) session.tap = whole;
  return () => {
    listeners.delete(listener);
    if (listeners.size === 0) for (const session of familyOf(base)) session.tap = undefined;
  };
}

/** The channel of the link, and then that of each tunnel through it. */
export function layersOf(channel: Channel<never>): Channel<never>[] {
  return familyOf(portOf(channel).session).map(({ upper }) => upper);
}

function depthOf({ lower }: SessionCore): number {
  return lower ? depthOf(lower.session) + 1 : 0;
}

/**
 * An operator for an acceptor or a session, which tells `found` of each session, with the channel of its link. It
 * adds no stage, and an accepted session goes on as it came.
 */
export function noticeSessions<T>(found: (channel: Channel<never>) => void): MonoTypeOperatorFunction<T> {
  const tell = (channel: Channel<never>) => {
    try {
      found(familyOf(portOf(channel).session)[0].upper);
    } catch (error) {
      printError(error);
    }
  };
  const noticed = (session: Observable<unknown>) => {
    const channel = channelOfAccepted(session);
    if (channel) tell(channel);
    return channel ? session : noticeSessions(found)(session);
  };
  const see = (value: T): T => {
    const event = value as { type?: string; channel: Channel<never> } | undefined;
    if (event?.type === 'created') tell(event.channel);
    return event?.type === undefined && isObservable(value) ? (noticed(value) as T) : value;
  };
  // A filter further on must find what it would have found without this: our stages, or stock operators.
  return (source) => {
    if (!isLinkable(source)) return source.pipe(map(see));
    return linkable((sink, lifetime) => {
      const [error, complete] = [sink.error.bind(sink), sink.complete.bind(sink)];
      const next = (value: T) => sink.next(see(value));
      link(
        source,
        {
          next,
          error,
          complete,
          inlet: sink.inlet,
          get deaf() {
            return isDeaf(sink);
          },
        },
        lifetime,
      );
    });
  };
}
