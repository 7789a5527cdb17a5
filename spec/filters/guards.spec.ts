import pino from 'pino';
import { pipe, tap } from 'rxjs';
import { defineFilter, lines, logEvents, respond, stageTimer, throttleConnections } from 'rxwire';
import { firewall } from 'rxwire/node';
import { marbleSession } from 'rxwire/testing';
import { coded, dial, listen, until } from '../support/harness';
import { inVirtualTime, marbles } from '../support/marbles';
import { scripted } from '../support/scripted';

describe('firewall', () => {
  const allow = ['192.0.2.0/24', ' 2001:db8::/32 ', '::ffff:198.51.100.7'];
  it.each([
    [{ allow }, '192.0.2.9', true],
    [{ allow }, '::ffff:192.0.2.9', true],
    [{ allow }, '198.51.100.7', true],
    [{ allow }, '2001:db8::1%eth0', true],
    [{ allow }, '203.0.113.1', false],
    [{ allow }, undefined, false],
    [{ allow: ['0.0.0.0/0', '::/0'] }, 'name', false],
    [{ allow: [] }, '192.0.2.9', false],
    [{ allow, deny: ['192.0.2.8/31'] }, '::ffff:192.0.2.9', false],
    [{ deny: allow }, undefined, true],
  ])('%j on %s passes: %s', (options, host, passes) => {
    marbles({ pipeline: firewall(options), remoteAddress: host && { host }, input: '-a' }, (session) => {
      session.expectMessages(passes ? '-a' : '-');
      session.expectClosed(passes ? '-' : '#', 'ACCESS_DENIED');
    });
  });

  it.each(['192.0.2.0/33', '192.0.2', '192.0.2.0/', 'localhost'])('rejects the range %s', (range) => {
    expect(() => firewall({ deny: [range] })).toThrow(coded('INVALID_OPTION', /deny/));
  });

  it('turns away a real peer before it is heard', async () => {
    const server = await listen((session) =>
      session.pipe(
        firewall({ deny: ['127.0.0.2'] }),
        respond((bytes) => bytes),
      ),
    );
    await dial(server.port, { localAddress: '127.0.0.2' }).catch(() => undefined);
    const welcome = await dial(server.port);
    welcome.socket.write('hi');
    await until(() => welcome.text === 'hi');
    expect(server.sessions[0].types).toEqual(['created', 'closed']);
  });
});

describe('throttleConnections', () => {
  function admits(options, attempts) {
    const pipeline = throttleConnections(options);
    inVirtualTime((helpers) => {
      for (const [at, host, passes] of attempts) {
        const session = marbleSession(helpers, { pipeline, remoteAddress: { host }, subscription: `${at}ms ^` });
        session.expectClosed(passes ? '-' : `${at}ms #`, 'THROTTLED');
      }
    });
  }

  it('allows a burst, then one an interval, for each address', () => {
    admits({ intervalMs: 10, burst: 2 }, [
      [0, '192.0.2.1', true],
      [1, '::ffff:192.0.2.1', true],
      [2, '192.0.2.1', false],
      [3, '192.0.2.2', true],
      [10, '192.0.2.1', true],
      [11, '192.0.2.1', false],
    ]);
  });

  it('takes an IPv6 /64 for one address', () => {
    admits({ intervalMs: 10 }, [
      [0, '2001:db8::1', true],
      [1, '2001:db8:0:0:5::2', false],
      [2, '2001:db8:0:1::1', true],
    ]);
  });

  it('remembers at most maxAddresses', () => {
    admits({ intervalMs: 99, maxAddresses: 1 }, [
      [0, '192.0.2.1', true],
      [1, '192.0.2.2', true],
      [2, '192.0.2.1', true],
    ]);
  });

  it('works when it is made anew for each session', async () => {
    const server = await listen((session) => session.pipe(throttleConnections({ intervalMs: 60_000 })));
    await dial(server.port);
    await dial(server.port).catch(() => undefined);
    expect((await (await server.session(1)).event('closed')).error).toEqual(coded('THROTTLED'));
    expect(server.sessions[0].channel.state).toBe('open');
  });
});

it('logEvents gives pino hex for bytes and escaped text, each on one line', () => {
  const records = [];
  const logger = pino({ level: 'debug' }, { write: (line) => records.push(JSON.parse(line)) });
  const pipeline = pipe(
    logEvents({ logger, name: 'wire', maxLength: 2 }),
    lines(),
    logEvents({ logger, name: 'text' }),
    respond(() => 'ok'),
  );
  marbles(
    { pipeline, remoteAddress: { host: '::1', port: 9 }, input: 'a#', values: { a: Buffer.from('\x1b[2J\r\u202e\n') } },
    (session) => session.expectWritten('a', { a: 'ok\n' }),
  );
  expect(records.slice(4)).toMatchObject([
    { stage: 'wire', msg: 'messageReceived', level: 20, remote: '[::1]:9', length: 9, hex: '1b 5b …', text: '.[…' },
    { stage: 'text', msg: 'messageReceived', text: '\\u{1b}[2J\\r\\u{202e}' },
    { stage: 'text', msg: 'write', text: 'ok' },
    { stage: 'wire', msg: 'write', length: 3 },
    { stage: 'wire', msg: 'closed', level: 40, error: { code: 'ECONNRESET' } },
    { stage: 'text', msg: 'closed', initiator: 'remote' },
  ]);
});

it('logEvents with no arguments prints each event, and bytes as a dump with a text column', () => {
  const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
  const pipeline = pipe(logEvents(), lines(), logEvents({ name: 'text' }));
  marbles({ pipeline, input: 'a#', values: { a: Buffer.from('GET /a\\b\x1b HTTP/1.1\r\n') } }, (session) =>
    session.expectWritten(''),
  );
  const entries = printed.mock.calls.map(([entry]) => entry.replace(/^[\d:.]{12} #\d+ /, ''));
  printed.mockRestore();
  expect(entries.slice(4)).toEqual([
    [
      'messageReceived 20 bytes',
      '  0000  47 45 54 20 2f 61 5c 62 1b 20 48 54 54 50 2f 31  GET /a\\\\b. HTTP/1',
      `  0010  ${'2e 31 0d 0a'.padEnd(47)}  .1\\r\\n`,
    ].join('\n'),
    'text messageReceived "GET /a\\\\b\\u{1b} HTTP/1.1"',
    expect.stringMatching(/^closed initiator="remote" unsentBytes=0 ECONNRESET: /),
    expect.stringMatching(/^text closed /),
  ]);
});

it('stageTimer charges each stage its own time only, after a hold too', () => {
  let time = 0;
  const timer = stageTimer({ clock: () => time });
  const twice = defineFilter((context) => {
    let left = 0;
    const resume = () => {
      while (left > 0 && !context.readsHeld) {
        left--;
        time += 1;
        context.emit('x');
      }
    };
    return {
      message: () => {
        left = 2;
        resume();
      },
      resume,
      write: (message) => {
        time += 10;
        context.write(message);
      },
    };
  });
  const holdBriefly = tap(({ channel }) => channel.hold('reads')());
  const session = scripted([
    timer.measure('decode', twice),
    timer.measure(
      'handle',
      respond(() => {
        time += 100;
        return 'y';
      }),
    ),
    holdBriefly,
  ]);
  session.link.receive('go');
  expect(timer.report()).toEqual({
    decode: { reads: { messages: 1, totalMs: 2, maxMs: 1 }, writes: { messages: 2, totalMs: 20, maxMs: 10 } },
    handle: { reads: { messages: 2, totalMs: 200, maxMs: 100 }, writes: { messages: 0, totalMs: 0, maxMs: 0 } },
  });
});
