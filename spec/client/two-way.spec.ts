// Clients of protocols in which both sides speak: sends, notifications, and replies that get lost.
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { Subject, defer, firstValueFrom, lastValueFrom, map, toArray } from 'rxjs';
import { createClient, keepAlive, lines, outbound, reconnect, respond, respondMany, transmit } from 'rxwire';
import { connectTcp } from 'rxwire/node';
import { concatMap } from 'rxwire/operators';
import { marbleSession, runMarbles, virtualPair } from 'rxwire/testing';
import { afterTest, caught, coded, listening, record, until } from '../support/harness';

const outcome = (promise) => promise.catch(({ code }) => code);
const numbers = (count, prefix = '') => Array.from({ length: count }, (_, i) => `${prefix}${i}`);
const isNotification = (line) => line.startsWith('!');

/** Runs `test` in virtual time, on a client of a peer that runs `protocol` on lines. `heard` is what the peer got. */
const withPeer = (protocol, options, test) =>
  runMarbles(async () => {
    const heard = [];
    const links = [];
    const dial = defer(() => {
      const { client, server } = virtualPair({ delayMs: 1 });
      const note = respond((line) => void heard.push(`${line}@${Date.now()}`));
      links.push(record(server.pipe(lines(), note, protocol)));
      return client;
    });
    const client = createClient(
      dial.pipe(lines({ maxLength: 50, onInvalid: 'skip' }), reconnect({ minDelayMs: 5, maxDelayMs: 5 })),
      options,
    );
    await test(client, { heard, links });
    await client.close();
  });

/** Unit `x` is silent, and a unit with a number takes that long. */
const bus = respond((unit) => (unit === 'x' ? undefined : sleep(Number(unit) || 0, `=${unit}`)));

describe('after a timeout', () => {
  it('nothing is sent until the owed reply has come', () =>
    withPeer(bus, { timeoutMs: 20 }, async (client, { heard }) => {
      expect(await outcome(client.request('30'))).toBe('REQUEST_TIMEOUT');
      expect(await Promise.all([client.send('x'), client.request('a')])).toEqual([undefined, '=a']);
      expect(heard).toEqual(['30@1', 'x@33', 'a@33']);
    }));

  it.each([
    ['a timeout', {}],
    ['a signal', { timeoutMs: 1000, signal: () => AbortSignal.timeout(5) }],
  ])('a reply that was lost before %s makes later requests fail, and not get each other’s', (_, { signal, ...more }) =>
    withPeer(bus, { timeoutMs: 20 }, async (client) => {
      await caught(client.request('x', { ...more, signal: signal?.() }));
      const owed = coded('REQUEST_TIMEOUT', /owes the reply.*afterTimeout/);
      expect(await Promise.all(['a', 'b'].map((unit) => caught(client.request(unit))))).toEqual([owed, owed]);
    }),
  );

  it.each([
    ['abort', 2],
    ['forget', 1],
  ])("'%s' lets the later requests succeed", (afterTimeout, linkCount) =>
    withPeer(bus, { timeoutMs: 20, afterTimeout }, async (client, { links }) => {
      const replies = [];
      for (const unit of 'axba') replies.push(await outcome(client.request(unit)));
      expect([replies, links.length]).toEqual([['=a', 'REQUEST_TIMEOUT', '=b', '=a'], linkCount]);
    }),
  );

  it("'forget' asks one at a time, each with the whole of its time", () =>
    withPeer(bus, { timeoutMs: 20, afterTimeout: 'forget' }, async (client) => {
      const replies = await Promise.all(['15', 'x', '15', 'x', 'b'].map((unit) => outcome(client.request(unit))));
      expect(replies).toEqual(['=15', 'REQUEST_TIMEOUT', '=15', 'REQUEST_TIMEOUT', '=b']);
    }));

  it("'forget' forgets no cancelled request that has not had its time, and goes on past a garbled reply", () => {
    const garbling = (session) => session.pipe(outbound(map((line) => line.replace('=g', 'g'.repeat(99)))), bus);
    return withPeer(garbling, { timeoutMs: 20, afterTimeout: 'forget' }, async (client, { links }) => {
      await caught(client.request('9', { signal: AbortSignal.timeout(5) }));
      const replies = await Promise.all(['a', 'g', 'b'].map((unit) => outcome(client.request(unit))));
      expect([replies, links.length]).toEqual([['=a', 'REQUEST_TIMEOUT', '=b'], 1]);
    });
  });

  it('a cancelled request blocks nothing until its time is up', () =>
    withPeer(bus, { timeoutMs: 20 }, async (client, { heard }) => {
      const controller = new AbortController();
      setTimeout(() => controller.abort(), 5);
      await caught(client.request('x', { signal: controller.signal }));
      await client.send('x');
      await sleep(20);
      expect([await outcome(client.send('x')), heard]).toEqual(['REQUEST_TIMEOUT', ['x@1', 'x@6']]);
    }));

  it.each([
    [undefined, 2],
    ['wait', 1],
  ])('with one place, afterTimeout %s uses %i links', (afterTimeout, count) =>
    withPeer(bus, { timeoutMs: 20, maxInFlight: 1, afterTimeout }, async (client, { links }) => {
      await caught(client.request('25'));
      expect([await client.request('a'), links.length]).toEqual(['=a', count]);
    }),
  );

  it("'abort' keeps the link if the reply to a cancelled request comes in time, also by id", async () => {
    const byId = { tag: (unit, id) => `${id} ${unit}`, idOf: (line) => parseInt(line) };
    const echo = respond((line) => sleep(9, line));
    for (const more of [{}, { byId }])
      await withPeer(echo, { timeoutMs: 30, afterTimeout: 'abort', ...more }, async (client, { links }) => {
        await caught(client.request('a', { signal: AbortSignal.timeout(3) }));
        await sleep(100);
        expect([await client.request('b'), links.length]).toEqual([expect.stringMatching(/b$/), 1]);
      });
  });

  it('a bus on a real socket goes on past a silent unit', async () => {
    const answer = (link) => (unit) => unit === '2' || link.write(`unit ${unit}\n`);
    const port = await listening(
      createServer((link) => createInterface({ input: link }).on('error', String).on('line', answer(link))),
    );
    const client = createClient(connectTcp({ port }).pipe(lines(), reconnect({ maxDelayMs: 5 })), {
      afterTimeout: 'abort',
    });
    afterTest(() => client.close());
    const replies = [];
    for (const unit of '1231') replies.push(await outcome(client.request(unit, unit === '2' ? { timeoutMs: 30 } : {})));
    expect(replies).toEqual(['unit 1', 'REQUEST_TIMEOUT', 'unit 3', 'unit 1']);
  });
});

describe('send', () => {
  it('waits for the handshake, keeps its place among the requests, and takes no reply', () => {
    const handshake = (request) => Promise.all(['5'].map(request));
    return withPeer(bus, { handshake }, async (client, { heard }) => {
      const all = [client.request('a'), client.send('x'), client.request('b'), caught(client.send('\n'))];
      expect(await Promise.all(all)).toEqual(['=a', undefined, '=b', coded('UNENCODABLE')]);
      expect(heard).toEqual(['5@1', 'a@8', 'x@8', 'b@8']);
    });
  });

  it('fails if the link drops before the message has left, unless it may be sent again', () => {
    let first = true;
    const handshake = (_, channel) => {
      if (first) channel.hold('writes');
      if (first) setTimeout(() => channel.abort(new Error('cut')), 5);
      first = false;
    };
    return withPeer(bus, { handshake }, async (client, { heard }) => {
      const sent = [caught(client.send('lost')), client.send('x', { resend: true })];
      expect(await Promise.all(sent)).toEqual([coded('CLOSED', /had left: cut/), undefined]);
      await sleep(2);
      expect(heard).toEqual(['x@11']);
    });
  });

  it('is waited for by close', () =>
    withPeer(bus, {}, async (client, { heard }) => {
      const sent = Promise.all(Array.from({ length: 3000 }, () => client.send('x')));
      await client.close();
      expect([(await sent).length, heard.length]).toEqual([3000, 3000]);
    }));
});

describe('isReply', () => {
  const unordered = respond((unit) => sleep(Number(unit) || 0, `=${unit}`), { concurrency: 9, ordered: false });
  const ask = (client, unit, more) => client.request(unit, { isReply: (line) => line === `=${unit}`, ...more });

  it('matches in any order, beside requests that go by order, and ahead of isNotification', () =>
    withPeer(unordered, { isNotification: (line) => line === '=9' }, async (client) => {
      const all = [ask(client, '9'), client.request('5'), ask(client, '1'), client.request('7')];
      expect(await Promise.all(all)).toEqual(['=9', '=5', '=1', '=7']);
    }));

  it('gives a late reply to nobody', () => {
    const notes = [];
    return withPeer(unordered, { onNotification: (note) => notes.push(note) }, async (client) => {
      expect(await outcome(ask(client, '9', { timeoutMs: 3 }))).toBe('REQUEST_TIMEOUT');
      const again = await client.request('20', { isReply: (line) => line.startsWith('=') });
      expect([again, await client.request('a'), notes]).toEqual(['=20', '=a', []]);
    });
  });

  it('lets no request that goes by order follow a lost reply, which it might be taken for', () =>
    withPeer(bus, { timeoutMs: 20 }, async (client) => {
      await caught(client.request('x', { isReply: (line) => line === '=a' }));
      const replies = [await outcome(ask(client, 'b')), await outcome(client.request('a'))];
      expect(replies).toEqual(['=b', 'REQUEST_TIMEOUT']);
    }));

  it('fails only its own request if it throws', () =>
    withPeer(unordered, {}, async (client) => {
      const broken = caught(client.request('9', { isReply: () => JSON.parse('{') }));
      expect([await ask(client, '1'), (await broken).name]).toEqual(['=1', 'SyntaxError']);
    }));
});

describe('notifications', () => {
  /** The peer sends `count` notifications at once, and answers requests behind them. */
  const chatty = (count) => (session) => session.pipe(transmit(numbers(count, '!')), bus);
  const STYLES = [
    ['a handler', (handle) => [{ onNotification: handle, notificationConcurrency: 1 }, () => undefined]],
    ['an Observable', (handle) => [{}, (client) => client.notifications.pipe(concatMap(handle)).subscribe()]],
  ];

  it.each(STYLES)('%s may await a request, one notification at a time', (_, style) => {
    const [handled, done] = [[], new Subject()];
    let client;
    const [options, start] = style(async (note) => {
      handled.push(note, await client.request('a'));
      if (handled.length === 400) done.complete();
    });
    return withPeer(chatty(200), { isNotification, maxNotifications: 250, ...options }, async (given) => {
      start((client = given));
      await lastValueFrom(done, { defaultValue: 0 });
      expect(handled).toEqual(numbers(200, '!').flatMap((note) => [note, '=a']));
    });
  });

  it.each(STYLES)('%s that is slow holds reads, and a timeout then says so', (_, style) => {
    const handled = [];
    const [options, start] = style((note) => sleep(note === '!0' ? 100 : 0).then(() => handled.push(note)));
    return withPeer(chatty(200), { isNotification, maxNotifications: 50, ...options }, async (client) => {
      start(client);
      await sleep(5);
      const error = await caught(client.request('a', { timeoutMs: 40 }));
      expect(error).toEqual(coded('REQUEST_TIMEOUT', /for 40 ms our own side held reads: 50 notifications.*maxNotif/));
      expect([await client.request('b'), await sleep(1), handled]).toEqual(['=b', undefined, numbers(200, '!')]);
    });
  });

  it.each(STYLES)('%s that acknowledges each goes on, though a reply is owed behind the backlog', (_, style) => {
    let client;
    const [options, start] = style((note) => sleep(1).then(() => client.send(`x${note}`)));
    const deaf = (session) =>
      session.pipe(
        transmit(numbers(200, '!')),
        respond((line) => (line === 'a' ? '=a' : undefined)),
      );
    return withPeer(deaf, { isNotification, maxNotifications: 50, ...options }, async (given, { heard }) => {
      start((client = given));
      expect(await outcome(client.request('a', { timeoutMs: 9 }))).toBe('REQUEST_TIMEOUT');
      await sleep(300);
      expect(heard).toHaveLength(201);
    });
  });

  it.each(STYLES)('%s can answer a peer that has half-closed, and a request takes the next link', (_, style) => {
    let client;
    let links = 0;
    const handle = (note) => sleep(9).then(() => client[note === '!2' ? 'request' : 'send'](note));
    const [options, start] = style(handle);
    const peer = (session) => session.pipe(links++ > 0 ? bus : transmit(numbers(3, '!'), { whenDone: 'end' }));
    return withPeer(peer, { isNotification, ...options }, async (given, { heard }) => {
      start((client = given));
      await sleep(100);
      expect([heard, links]).toEqual([['!0@11', '!1@20', '!2@34'], 2]);
    });
  });

  it('a request from a handler fails at once when the peer ends without its reply', () => {
    const peer = (session) =>
      session.pipe(
        transmit(['!']),
        respond((_, channel) => channel.end()),
      );
    return withPeer(peer, { isNotification }, async (client) => {
      const asked = client.notifications.pipe(concatMap(() => outcome(client.request('a'))));
      expect([await firstValueFrom(asked), Date.now() < 10]).toEqual(['CLOSED', true]);
    });
  });

  it('an async handler is not waited for unless that is asked for', () => {
    let started = 0;
    const onNotification = () => (started++, sleep(50));
    return withPeer(chatty(20), { onNotification }, async () => expect(await sleep(5).then(() => started)).toBe(20));
  });

  it('those that wait outlast their link, and the Observable ends behind them', () =>
    withPeer(transmit(numbers(3, '!'), { whenDone: 'close' }), {}, async (client) => {
      const all = lastValueFrom(
        client.notifications.pipe(
          concatMap((note) => sleep(50, note)),
          toArray(),
        ),
      );
      await sleep(11);
      await client.close();
      expect(await all).toEqual(numbers(3, '!'));
    }));

  it('a handler that rejects is reported, and the next goes on', async () => {
    const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
    afterTest(() => printed.mockRestore());
    const options = { onNotification: (note) => Promise.reject(new Error(note)), notificationConcurrency: 1 };
    await withPeer(chatty(2), options, () => sleep(5));
    expect(printed).toHaveBeenCalledTimes(2);
  });
});

it.each([
  [{ handshake: () => sleep(50) }, /the handshake is still pending/],
  [{ maxInFlight: 1 }, /maxInFlight/],
])('a request that was never sent says why: %#', (options, message) =>
  withPeer(
    respondMany(() => sleep(50, 'late')),
    options,
    async (client) => {
      const first = client.request('a');
      expect(await caught(client.request('b', { timeoutMs: 9 }))).toEqual(coded('REQUEST_TIMEOUT', message));
      await first;
    },
  ),
);

describe("keepAlive's idle", () => {
  const pinging = (idle) => keepAlive({ idle, intervalMs: 5, timeoutMs: 99, ping: 'p', isPong: (m) => m === 'q' });
  it.each([
    ['reader', 'aaaaaaaaaaaa', '', '------------'],
    ['writer', 'aaaaaaaaaaaa', '', '-----p----p-'],
    ['either', 'aaaaaaaaaaaa', '', '-----p----p-'],
    ['reader', '------------', '-w-w---w---w', '-w-w-p-w---w'],
    ['writer', '------------', '-w-w---w---w', '-w-w---w---w'],
    ['either', '------------', '-w-w---w---w', '-w-w-p-w---w'],
    ['writer', '------------', '--w', '--w----p----'],
  ])('%s, reading %s and writing %s', (idle, input, writes, written) =>
    runMarbles((helpers) => {
      const session = marbleSession(helpers, { pipeline: pinging(idle), input, subscription: '^-----------!' });
      session.act(writes, { w: (channel) => channel.write('w') });
      session.expectWritten(written);
    }),
  );

  it("'writer' goes on pinging while one is unanswered, and still finds a dead peer", () =>
    runMarbles((helpers) => {
      const pipeline = keepAlive({ idle: 'writer', intervalMs: 3, timeoutMs: 7, ping: 'p', isPong: () => false });
      const session = marbleSession(helpers, { pipeline });
      session.expectWritten('---p--p--p');
      session.expectClosed('10ms #', 'KEEP_ALIVE_TIMEOUT');
    }));

  it('a client that only listens pings a real peer', async () => {
    let pings = 0;
    const port = await listening(
      createServer((link) => {
        const feed = setInterval(() => link.write('reading\n'), 2);
        link.on('data', () => pings++).on('close', () => clearInterval(feed));
      }),
    );
    const options = { idle: 'writer', intervalMs: 50, timeoutMs: 9999, ping: 'PING', isPong: () => false };
    const session = record(connectTcp({ port }).pipe(lines(), keepAlive(options)));
    await until(() => pings >= 3);
    expect([session.messages.length > 3, session.channel.state]).toEqual([true, 'open']);
  });
});
