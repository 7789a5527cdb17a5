// The guarantees of docs/sessions.md, on every transport where they have a meaning.
import { createHash } from 'node:crypto';
import { NEVER, finalize, lastValueFrom, mergeMap, pipe, retry, share, take, tap } from 'rxjs';
import { AttributeKey, lengthPrefixed, lines, respond, transmit } from 'rxwire';
import { bind, coded, ignoreMessages, listen, record, turns, until, warnings } from '../support/harness';
import { describeEveryLink, lifecycle, on } from '../support/contract';
import { transports } from '../support/transports';

const MIB = 1024 * 1024;
const stall = on('created', ({ channel }) => channel.hold('reads'));

function tools(transport) {
  const server = (filter = pipe(), options = {}) =>
    listen((session) => session.pipe(transport.layer?.server ?? pipe(), filter), options, transport.accept);
  const session = ({ address }, options = {}) =>
    transport.connect(address, options).pipe(transport.layer?.client ?? pipe());
  const client = (bound, filter = pipe(), options = {}) => record(session(bound, options).pipe(filter));
  async function pair(serverFilter, clientFilter, serverOptions, clientOptions) {
    const bound = await server(serverFilter, serverOptions);
    const near = client(bound, clientFilter, clientOptions);
    await near.event('opened');
    transport.announce?.(bound.service, near.channel);
    const far = await bound.session();
    await far.event('opened');
    return { bound, client: near, server: far };
  }
  /** Writes until the peer's buffers, and the system's, are full. */
  async function fill(channel) {
    for (let before = -1; channel.writable || before !== channel.stats.bytesWritten; await turns()) {
      before = channel.stats.bytesWritten;
      if (channel.queuedBytes < 2 * MIB) channel.write(new Uint8Array(MIB));
    }
  }
  return { server, session, client, pair, fill };
}

for (const transport of transports) {
  describeEveryLink(transport.name, (serverFilter, clientFilter, options) =>
    tools(transport).pair(serverFilter, clientFilter, {}, options),
  );
}

describe.each(transports)('every acceptor: $name', (transport) => {
  const { server, client } = tools(transport);
  const echo = pipe(
    lines(),
    respond((line) => `+${line}`),
  );

  it('keeps addresses, attributes and statistics readable after close', async () => {
    const key = new AttributeKey('user');
    const bound = await server(
      pipe(
        on('created', ({ channel }) => channel.attributes.set(key, 'ada')),
        echo,
      ),
    );
    const near = client(bound, pipe(lines(), transmit(['one', 'two'])));
    await near.received(2);
    const far = await bound.session();
    await until(() => far.channel.queuedBytes === 0);
    far.channel.abort();
    expect(far.channel.attributes.get(key)).toBe('ada');
    expect(far.channel.serviceAddress).toEqual(bound.address);
    expect(far.channel.remoteAddress).toBeDefined();
    expect(far.channel.service).toBe(bound.service);
    expect(near.channel.service).toBeUndefined();
    expect(far.channel.stats).toMatchObject({
      bytesRead: 8,
      bytesWritten: 10,
      messagesRead: 2,
      messagesWritten: 2,
      queuedBytes: 0,
    });
  });

  it('ends only the session whose handler throws, and reports it', async () => {
    const boom = new Error('boom');
    const bound = await server(
      pipe(
        lines(),
        respond((line) => {
          if (line === 'bad') throw boom;
          return line;
        }),
      ),
    );
    client(bound, pipe(lines(), transmit(['bad'])));
    expect((await (await bound.session()).event('closed')).error).toBe(boom);
    expect(await client(bound, pipe(lines(), transmit(['good']))).received(1)).toEqual(['good']);
    expect(bound.errors).toEqual([boom]);
  });

  it('takes one subscriber, loses nothing before it, and outlives take(1) on its acceptor', async () => {
    const sessions = [];
    const bound = await bind(
      transport.accept,
      pipe(
        take(1),
        tap((session) => sessions.push(session)),
      ),
    );
    const near = client(bound, pipe(lines(), transmit(['early'])));
    await until(() => sessions[0]);
    await turns();
    const far = record(sessions[0].pipe(transport.layer?.server ?? pipe(), echo, share()));
    expect(await near.received(1)).toEqual(['+early']);
    expect(far.types[0]).toBe('created');
    expect(record(sessions[0]).error).toEqual(coded('ALREADY_SUBSCRIBED', /share\(\)/));
  });

  it('closes a session that nobody subscribes to', async () => {
    const bound = await bind(transport.accept, pipe(), { subscribeTimeoutMs: 20 });
    client(bound, transmit(['x']));
    await until(() => bound.service.stats.cumulativeSessions === 1);
    await until(() => bound.service.stats.currentSessions === 0);
    expect(bound.service.channels).toEqual([]);
  });
});

describe.each(transports.filter(({ reliable }) => reliable))('reliable transports: $name', (transport) => {
  const { server, session, client, pair, fill } = tools(transport);

  it('tells the other side of a close', async () => {
    const { client: near, server: far } = await pair();
    near.channel.close();
    expect(await far.event('closed')).toMatchObject({ initiator: 'remote', unsentBytes: 0 });
    await near.event('closed');
    expect([far.events.at(-1).error, near.error]).toEqual([undefined, undefined]);
  });

  it('never errors an accepted session, even under a bare mergeMap', async () => {
    const events = [];
    const layered = (accepted) => accepted.pipe(transport.layer?.server ?? pipe(), lengthPrefixed());
    const bound = await bind(
      transport.accept,
      pipe(
        mergeMap(layered),
        tap((event) => events.push(event)),
      ),
    );
    client(bound, transmit([Uint8Array.of(0x80, 0, 0, 0)]));
    const closed = await until(() => events.find(({ type }) => type === 'closed'));
    expect(closed.error).toEqual(coded('FRAME_TOO_LONG', /maxLength/));
    expect(bound.subscription.closed).toBe(false);
  });

  it('errors a dialled session after closed, so retry dials again', async () => {
    const bound = await server();
    await bound.service.shutdown();
    const near = record(session(bound).pipe(retry(1)));
    await until(() => near.error);
    expect(near.types).toEqual(['created', 'closed', 'created', 'closed']);
    expect(near.error).toBe(near.events[3].error);
  });

  it('never queues a thousand large replies for a thousand tiny requests', async () => {
    const reply = new Uint8Array(MIB);
    let most = 0;
    const bound = await server(
      pipe(
        lengthPrefixed(),
        respond(() => reply),
        tap(({ channel }) => (most = Math.max(most, channel.queuedBytes))),
      ),
    );
    let release,
      size = 0;
    const count = pipe(
      on('created', ({ channel }) => (release = channel.hold('reads'))),
      on('messageReceived', ({ message }) => (size += message.length)),
      ignoreMessages,
    );
    client(bound, pipe(transmit([new Uint8Array(4 * 1000)]), count));
    const far = await bound.session();
    await far.received(1);
    await turns(200);
    expect(far.messages.length).toBeLessThan(40);
    release();
    await until(() => size > 100 * MIB);
    expect(most).toBeLessThan(2 * MIB);
  });

  it('turns unwritable and back, and tells when all is flushed', async () => {
    let release;
    const { server: far } = await pair(
      pipe(),
      on('created', ({ channel }) => (release = channel.hold('reads'))),
    );
    await fill(far.channel);
    let flushed = false;
    far.channel.flushed().subscribe({ complete: () => (flushed = true) });
    await turns();
    expect(flushed).toBe(false);
    release();
    await until(() => flushed && far.channel.writable);
    const states = far.all('writabilityChanged').map(({ writable }) => writable);
    expect(states).toEqual(states.map((_, i) => i % 2 === 1));
    expect([states.at(-1), far.channel.queuedBytes]).toEqual([true, 0]);
  });

  it('gives up on a peer that takes nothing', async () => {
    const { server: far } = await pair(pipe(), stall, { writeTimeoutMs: 300 });
    for (let i = 0; i < 24; i++) far.channel.write(new Uint8Array(MIB));
    const flushed = lastValueFrom(far.channel.flushed()).catch((error) => error);
    const closed = await far.event('closed');
    expect(closed.error).toEqual(coded('WRITE_TIMEOUT', /writeTimeoutMs/));
    expect(closed.unsentBytes).toBeGreaterThan(0);
    expect(await flushed).toBe(closed.error);
  });

  it('flushes 8 MiB on close to a peer that reads', async () => {
    const { client: near, server: far } = await pair();
    far.channel.write(new Uint8Array(8 * MIB));
    far.channel.close();
    await near.event('closed');
    expect(near.channel.stats.bytesRead).toBe(8 * MIB);
    expect(await far.event('closed')).toMatchObject({ unsentBytes: 0 });
  });

  it('counts what a stalled peer never got when the close runs out of time', async () => {
    const { server: far } = await pair(pipe(), stall, { closeTimeoutMs: 300 });
    await fill(far.channel);
    far.channel.close();
    const closed = await far.event('closed');
    expect(closed.error).toEqual(coded('CLOSE_TIMEOUT', /closeTimeoutMs/));
    expect(closed.unsentBytes).toBeGreaterThan(0);
  });

  it('lets both ends send 100 MiB at once without a deadlock', async () => {
    const block = Uint8Array.from({ length: 65_536 }, (_, i) => i * 7);
    const blocks = {
      *[Symbol.iterator]() {
        for (let i = 0; i < 1600; i++) yield block;
      },
    };
    const sums = [createHash('sha1'), createHash('sha1'), createHash('sha1')];
    const side = (sum) =>
      pipe(
        transmit(blocks),
        on('messageReceived', ({ message }) => sum.update(message)),
        ignoreMessages,
      );
    const { client: near, server: far } = await pair(side(sums[0]), side(sums[1]));
    await until(() => [near, far].every(({ channel }) => channel.stats.bytesRead === 100 * MIB));
    for (const each of blocks) sums[2].update(each);
    expect(new Set(sums.map((sum) => sum.digest('hex'))).size).toBe(1);
  });

  it('still reads while an endless source keeps the queue full', async () => {
    const block = new Uint8Array(100_000);
    function* endless() {
      for (;;) yield block;
    }
    const { client: near, server: far } = await pair(transmit(endless), ignoreMessages);
    await until(() => near.channel.stats.bytesRead > MIB);
    for (const count of [1, 2, 3]) {
      near.channel.write('x');
      await until(() => far.text.length === count);
    }
    expect(far.text).toBe('xxx');
  });

  it('ends a session that only writes, and frees its source, when the client leaves', async () => {
    let freed = false;
    const { client: near, server: far } = await pair(transmit(NEVER.pipe(finalize(() => (freed = true)))));
    near.channel.write('few');
    near.channel.close();
    await far.event('closed');
    expect(freed).toBe(true);
  });

  it('shuts down: refuses new links, cuts off a stalled session at the deadline, and completes', async () => {
    const { bound, server: far } = await pair(pipe(), stall);
    const idle = client(bound);
    await idle.event('opened');
    await fill(far.channel);
    const done = bound.service.shutdown({ graceMs: 200 });
    expect(bound.service.state).toBe('closing');
    expect((await client(bound).event('closed')).error).toBeDefined();
    await done;
    expect((await far.event('closed')).error).toEqual(coded('CLOSE_TIMEOUT', /graceMs/));
    expect((await idle.event('closed')).error).toBeUndefined();
    expect([bound.service.state, bound.subscription.closed]).toEqual(['closed', true]);
  });

  it('refuses sessions beyond maxSessions, and counts them', async () => {
    const warned = warnings();
    const { bound, client: first } = await pair(pipe(), pipe(), { maxSessions: 1 });
    await client(bound).event('closed');
    first.channel.close();
    await until(() => bound.service.stats.currentSessions === 0);
    client(bound);
    await bound.session(1);
    expect(bound.service.stats).toMatchObject({
      currentSessions: 1,
      largestSessions: 1,
      cumulativeSessions: 2,
      refusedSessions: 1,
    });
    expect(warned).toEqual([expect.stringMatching(/refusing peers.*maxSessions/)]);
  });

  it('closes every session when serve is unsubscribed', async () => {
    const { bound, client: near } = await pair();
    bound.subscription.unsubscribe();
    expect(await near.event('closed')).toMatchObject({ initiator: 'remote' });
  });

  it('aborts with the reason of an AbortSignal', async () => {
    const controller = new AbortController();
    const { client: near, server: far } = await pair(pipe(), pipe(), {}, { signal: controller.signal });
    const reason = new Error('enough');
    controller.abort(reason);
    expect(await until(() => near.error)).toBe(reason);
    expect((await far.event('closed')).error !== undefined).toBe(transport.showsAbort);
  });
});

describe.each(transports.filter(({ halfClose }) => halfClose))('transports that half-close: $name', (transport) => {
  const { server, client, pair } = tools(transport);

  it.each([1, 8])('answers everything that a half-closed peer sent, at concurrency %i', async (concurrency) => {
    const slowly = respond(
      async (line) => {
        await turns(3 - (line % 3));
        return line;
      },
      { concurrency },
    );
    const bound = await server(pipe(lines(), slowly));
    const numbers = Array.from({ length: 50 }, (_, i) => `${i}`);
    const near = client(bound, pipe(transmit([numbers.join('\n')], { whenDone: 'end' }), lines()));
    await near.event('closed');
    expect([near.messages, near.error]).toEqual([numbers, undefined]);
    const far = await bound.session();
    await far.event('closed');
    expect(lifecycle(far).slice(-3)).toEqual(['messageReceived', 'inputClosed', 'closed']);
  });

  it('delivers all of a long answer to a slow reader that has half-closed', async () => {
    const answer = transmit(
      Array.from({ length: 50 }, (_, i) => `${i}`),
      { whenDone: 'close' },
    );
    const near = client(
      await server(pipe(lines(), answer)),
      pipe(
        lines(),
        transmit([], { whenDone: 'end' }),
        respond(() => turns(2)),
      ),
    );
    await near.event('closed');
    expect([near.messages.length, near.error]).toEqual([50, undefined]);
  });

  it('stays open after a half-close while a close hold is out', async () => {
    let release;
    const { client: near, server: far } = await pair(
      on('inputClosed', ({ channel }) => (release = channel.hold('close'))),
    );
    near.channel.end();
    await far.event('inputClosed');
    await turns();
    far.channel.write('still here');
    release();
    await near.event('closed');
    expect(near.text).toBe('still here');
  });

  it('does not destroy its last reply when the peer is still sending', async () => {
    const farewell = on('messageReceived', ({ channel }) => {
      channel.write('go away');
      channel.close();
    });
    let release;
    const near = client(
      await server(farewell),
      pipe(
        on('created', ({ channel }) => (release = channel.hold('reads'))),
        transmit([new Uint8Array(16 * MIB)]),
      ),
    );
    await until(() => near.channel.stats.bytesWritten === 16 * MIB);
    release();
    await near.event('closed');
    expect([near.text, near.error]).toEqual(['go away', undefined]);
  });
});
