// A few sessions on scripted links, which a script drives and which act on each other. It records what every filter
// is told, for spec/pipeline/model.spec.ts to judge. It uses only the public API.
import { asyncScheduler, concatMap, delay, filter, identity, mergeMap, observeOn, of, pipe, share, tap } from 'rxjs';
import {
  SessionGroup,
  chainOf,
  createConnector,
  defineFilter,
  detectIdle,
  filterChain,
  inbound,
  lines,
  ofType,
  rateLimit,
  reconnect,
  respond,
} from 'rxwire';
import { scriptedLink } from './scripted';

const isMessage = ({ type }) => type === 'messageReceived';
const slowMessages = (event) => (isMessage(event) ? of(event).pipe(delay(2)) : of(event));
export const isUnlucky = (message) => message % 7 === 3;

/** What may stand between two filters. */
export const OPERATORS = {
  none: identity,
  tap: tap(),
  share: share(),
  ofType: ofType('messageReceived'),
  onlyMessages: filter(isMessage),
  noEnd: filter(({ type }) => type !== 'inputClosed'),
  noUnlucky: filter((event) => !isUnlucky(event.message)),
  onlyLucky: filter((event) => isMessage(event) && !isUnlucky(event.message)),
  delay: delay(3),
  observeOn: observeOn(asyncScheduler, 1),
  concatMap: concatMap(slowMessages),
  mergeMap: mergeMap((event) => (event.type === 'closed' ? of(event).pipe(delay(2)) : slowMessages(event))),
  onlyMessagesLate: pipe(filter(isMessage), delay(3)),
};

const paced = () => rateLimit({ messagesPerSecond: 500, burstMs: 0 });
const CODECS = [
  lines(),
  pipe(lines(), paced()),
  pipe(rateLimit({ bytesPerSecond: 5000, burstMs: 0 }), lines()),
  pipe(lines(), inbound(delay(1))),
  filterChain([['inner', lines()]]),
];
const EXTRAS = [
  defineFilter((context) => ({ message: (m) => context.emit(m), write: (m) => context.write(m) })),
  paced(),
  identity,
];
const STREAM = Array.from({ length: 900 }, (_, i) => `${i}\n`).join('');

export class World {
  violations = [];
  links = [];
  group = new SessionGroup();
  #postponed = [];
  #inEvent = false;
  #holds = [];

  /** Each of `shapes` makes a session: `operators` name what stands between its filters. */
  constructor(shapes) {
    this.sessions = shapes.map((shape) => this.#dial(shape));
  }

  #dial({ operators, reconnects }) {
    const session = { operators, reconnects, link: undefined, stopped: false, over: false };
    const connector = createConnector(
      () => {
        if (session.stopped) this.violations.push('it dialled after it was closed');
        const { link, transport } = scriptedLink();
        session.link = Object.assign(link, { session, sent: '', writes: [], endings: new Set(), probes: [] });
        this.links.push(link);
        return transport;
      },
      { holdReadsWhileUnwritable: true, highWaterMark: 16 },
    );
    const byId = new Map();
    const linkOf = ({ id }) => byId.get(id) ?? byId.set(id, session.link).get(id);
    const over = () => (session.over = true);
    connector
      .pipe(
        detectIdle({ readerMs: 20 }),
        filterChain([['codec', CODECS[0]]]),
        this.#probe(0, linkOf),
        this.group.join(),
        tap((event) => this.#watch(event, linkOf(event.channel))),
        reconnects ? reconnect({ minDelayMs: 10, maxDelayMs: 10 }) : identity,
        OPERATORS[operators[0]],
        this.#probe(1, linkOf),
        OPERATORS[operators[1]],
        this.#probe(2, linkOf),
        respond((line, channel) => void this.#write(linkOf(channel), channel, `re ${line}`)),
      )
      .subscribe({ error: over, complete: over });
    return session;
  }

  /** A filter that notes what it is told. The middle one has a channel of its own. */
  #probe(index, linkOf) {
    return defineFilter((context) => {
      const link = linkOf(context.channel);
      const told = [];
      if (link.probes[index]) this.violations.push('a filter was set up twice');
      link.probes[index] = told;
      if (index === 0) link.channel = context.channel;
      const note = (entry) => {
        if (this.#inEvent) this.violations.push(`${entry.type} was delivered inside another event`);
        told.push({ ...entry, channel: undefined, at: performance.now() });
      };
      const message = (line) => {
        note({ type: 'messageReceived', message: line });
        context.emit(line);
      };
      return { event: note, ...(index === 1 && { message }), dispose: () => told.push({ type: 'disposed' }) };
    });
  }

  #watch(event, link) {
    if (isMessage(event) && this.#holds.some((hold) => hold.link === link && hold.what === 'reads'))
      this.violations.push('a message came during a read hold');
    if (event.type === 'closed') link.closed = event;
    const action = this.#postponed.shift();
    this.#inEvent = true;
    action?.();
    this.#inEvent = false;
  }

  #write(link, channel, line) {
    const before = channel.stats.messagesWritten;
    const at = link.writes.length;
    channel.write(line);
    // An event that the write has caused may have led to others.
    if (channel.stats.messagesWritten > before) link.writes.splice(at, 0, line);
  }

  /** Changing a chain sets filters up, and tells them of the past at once. */
  #change(link, change) {
    if (link.channel.state === 'open' && !link.endings.has('end')) change(chainOf(link.channel));
  }

  #hold(link, what) {
    this.#holds.push({ link, what, release: link.channel.hold(what) });
  }

  #end(link, how) {
    const tidying = this.#inEvent && link.channel.state !== 'open';
    if (how !== 'end' && !tidying) link.session.stopped = true;
    if (link.channel.state !== 'closed') link.endings.add(how);
    link.channel[how]();
  }

  /** What a user may do, also from inside an event of any session. */
  user = {
    write: (link, n) => this.#write(link, link.channel, 'w'.repeat(n)),
    holdReads: (link) => this.#hold(link, 'reads'),
    holdWrites: (link) => this.#hold(link, 'writes'),
    holdClose: (link) => this.#hold(link, 'close'),
    release: (_, n) => this.#holds.splice(n % (this.#holds.length || 1), 1)[0]?.release(),
    swapCodec: (link, n) => this.#change(link, (chain) => chain.replace('codec', CODECS[n % CODECS.length])),
    toggle: (link, n) =>
      this.#change(link, (chain) => {
        const name = n % 2 ? 'First' : 'Last';
        if (chain.get(name)) chain.remove(name);
        else chain[`add${name}`](name, EXTRAS[n % EXTRAS.length]);
      }),
    rejoin: ({ channel }) => this.group.delete(channel) && this.group.add(channel),
    end: (link) => this.#end(link, 'end'),
    close: (link) => this.#end(link, 'close'),
    abort: (link) => this.#end(link, 'abort'),
  };

  /** What peers and clocks do. */
  outside = {
    send(link, n) {
      if (link.done || link.channel.state === 'closed') return;
      const chunk = STREAM.slice(link.sent.length, link.sent.length + n);
      link.sent += chunk;
      link.receive(chunk);
    },
    stall: (link) => (link.stalled = true),
    step: (link) => link.step(),
    drain: (link) => link.drain(),
    wait: (_, n) => jest.advanceTimersByTime(n),
    stepClock: (_, n) => jest.setSystemTime(Date.now() + (n % 2 ? 1 : -1) * 3_600_000),
    peerEnd(link) {
      link.done = true;
      link.finish();
    },
    peerReset(link) {
      link.done = true;
      if (link.channel.state !== 'closed') link.endings.add('reset');
      link.fail(new Error('reset'));
    },
  };

  act({ action, target, inEvent, n }) {
    const perform = () =>
      (this.user[action] ?? this.outside[action])(this.sessions[target % this.sessions.length].link, n);
    if (inEvent && action in this.user) this.#postponed.push(perform);
    else perform();
  }

  /** Takes everything out of the way, and has each peer finish. No session may then need as long as a second. */
  windUp() {
    this.#postponed.length = 0;
    while (this.#holds.length > 0) this.user.release(undefined, 0);
    const links = [...this.links];
    for (const link of links) link.drain();
    for (const link of links) this.outside.peerEnd(link);
    for (let left = 900; left > 0 && links.some(({ closed }) => !closed); left -= 5) jest.advanceTimersByTime(5);
    for (const { link, reconnects } of this.sessions) if (reconnects) this.#end(link, 'close');
    jest.advanceTimersByTime(1500);
  }
}
