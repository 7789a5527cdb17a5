import fc from 'fast-check';
import { mergeAll, of, tap } from 'rxjs';
import { AttributeKey, connectPipe, createConnector, defineFilter, detectIdle, lines, respond } from 'rxwire';
import { coded, record } from '../support/harness';
import { check } from '../support/properties';
import { scripted } from '../support/scripted';

beforeEach(() => jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
afterEach(() => jest.useRealTimers());

describe('the write queue', () => {
  const data = fc.oneof(
    fc.string({ unit: 'grapheme' }),
    fc.uint8Array(),
    fc
      .constantFrom(4095, 4096, 6000, 20_000, 300_000)
      .chain((size) => fc.constantFrom('é'.repeat(size), new Uint8Array(size).fill(size))),
  );

  it('sends any mix of text and bytes unchanged, and counts it exactly', () => {
    check(100, fc.array(fc.tuple(data, fc.boolean()), { maxLength: 30 }), (writes) => {
      const { channel, link } = scripted();
      const release = channel.hold('writes');
      let size = 0;
      for (const [each, peek] of writes) {
        channel.write(each);
        size += Buffer.byteLength(each);
        if (peek) expect(channel.queuedBytes).toBe(size);
        expect(channel.writable).toBe(size <= 65_536);
      }
      expect(channel.stats.queuedMessages).toBeGreaterThanOrEqual(writes.filter(([each]) => each.length > 0).length);
      release();
      expect(link.bytes.equals(Buffer.concat(writes.map(([each]) => Buffer.from(each))))).toBe(true);
      expect(channel.stats).toMatchObject({
        queuedBytes: 0,
        queuedMessages: 0,
        bytesWritten: size,
        messagesWritten: writes.length,
      });
    });
  });

  it('refuses what is neither bytes nor text on a stream', () => {
    expect(() => scripted().channel.write({})).toThrow(coded('UNENCODABLE', /json\(\)/));
  });

  it('never interleaves frames, though a listener writes on each writability event', () => {
    const framed = defineFilter((context) => ({
      write(body) {
        context.write('<');
        context.write(`${body}>`);
      },
    }));
    let left = 20;
    const eager = tap((event) => event.type === 'writabilityChanged' && left-- > 0 && event.channel.write('listener'));
    const session = scripted([framed, eager], { highWaterMark: 0 });
    session.link.stalled = true;
    session.channel.write('first');
    while (session.channel.queuedBytes > 0) session.link.step();
    expect(session.link.bytes.toString()).toMatch(/^<first>(<listener>){20}$/);
    const states = session.all('writabilityChanged').map(({ writable }) => writable);
    expect(states).toEqual(states.map((_, i) => i % 2 === 1));
    expect(states.at(-1)).toBe(true);
  });

  it('takes a large write that drains slowly for neither idle nor stalled', () => {
    const session = scripted([detectIdle({ writerMs: 100 })], { writeTimeoutMs: 100 });
    session.link.stalled = true;
    session.channel.write(new Uint8Array(4 * 1024 * 1024));
    for (let i = 0; i < 10; i++) {
      jest.advanceTimersByTime(60);
      session.link.step();
    }
    expect(session.channel.queuedBytes).toBeGreaterThan(0);
    expect(session.types).toEqual(['created', 'opened', 'writabilityChanged']);
    jest.advanceTimersByTime(100);
    expect(session.error).toEqual(coded('WRITE_TIMEOUT'));
  });
});

describe('a session', () => {
  it('gives up connecting at connectTimeoutMs', () => {
    const abort = jest.fn();
    const silent = {
      info: { name: 'silent', framing: 'stream' },
      serviceAddress: { host: '::1', port: 9 },
      start: jest.fn(),
      abort,
    };
    const session = record(createConnector(() => silent));
    jest.advanceTimersByTime(29_999);
    expect(session.types).toEqual(['created']);
    jest.advanceTimersByTime(1);
    expect(session.error).toEqual(coded('CONNECT_TIMEOUT', /\[::1\]:9 in 30000 ms; connectTimeoutMs/));
    expect(abort).toHaveBeenCalledTimes(1);
  });

  it('bounds a close that is held', () => {
    const session = scripted();
    session.channel.hold('close');
    session.channel.close();
    session.channel.write('allowed');
    jest.advanceTimersByTime(30_000);
    expect([session.link.bytes.toString(), session.error]).toEqual(['allowed', coded('CLOSE_TIMEOUT', /hold/)]);
  });

  it('handles 100,000 messages of one chunk without recursing', () => {
    const holdAndRelease = tap(({ channel }) => channel.hold('reads')());
    const session = scripted([lines(), holdAndRelease, respond((line) => line)], { highWaterMark: 1 });
    session.link.receive('a\n'.repeat(100_000));
    expect([session.messages.length, session.link.bytes.length]).toEqual([100_000, 200_000]);
  });

  it('works out throughput, times and idle counts', () => {
    const session = scripted([detectIdle({ readerMs: 500 }), lines()]);
    const start = Date.now();
    expect(session.channel.stats).toMatchObject({ createdAt: start, lastReadAt: undefined, lastWriteAt: undefined });
    jest.advanceTimersByTime(2000);
    session.link.receive('ab\ncd\n');
    expect(session.channel.stats).toMatchObject({
      throughput: { bytesRead: 3, messagesRead: 1, bytesWritten: 0 },
      lastReadAt: start + 2000,
      idleCounts: { reader: 4, writer: 0, both: 0 },
    });
    jest.advanceTimersByTime(1000);
    expect(session.channel.stats.throughput.bytesRead).toBe(0);
  });

  it('keeps attributes by key', () => {
    const { attributes } = scripted().channel;
    const [key, twin] = [new AttributeKey('n'), new AttributeKey('n')];
    expect([attributes.setIfAbsent(key, 0), attributes.setIfAbsent(key, 1), attributes.get(twin)]).toEqual([
      0,
      0,
      undefined,
    ]);
    expect(attributes.keys()).toEqual([key]);
    expect([attributes.remove(key), attributes.has(key)]).toEqual([0, false]);
  });
});

describe('defineFilter', () => {
  it('fails the session through the channel when setup or a hook throws', () => {
    const boom = new Error('boom');
    const thrower = () => {
      throw boom;
    };
    for (const setup of [thrower, () => ({ message: thrower })]) {
      const session = scripted([defineFilter(setup)]);
      if (setup !== thrower) session.link.receive('x');
      expect(session.types.slice(-2)).toEqual(['exceptionCaught', 'closed']);
      expect(session.types[0]).toBe('created');
      expect(session.events.at(-1).error).toBe(boom);
    }
  });

  it('keeps what a filter emits during a hold, in order, ahead of inputClosed', () => {
    const thrice = defineFilter((context) => ({ message: () => [1, 2, 3].forEach((n) => context.emit(n)) }));
    let release;
    const session = scripted([thrice, tap((event) => event.message === 1 && (release = event.channel.hold('reads')))]);
    session.link.receive('x');
    session.link.finish();
    expect(session.messages).toEqual([1]);
    release();
    expect(session.events.slice(2).map(({ type, message }) => message ?? type)).toEqual([
      1,
      2,
      3,
      'inputClosed',
      'closed',
    ]);
  });

  it('passes on events that it does not know', () => {
    const novel = defineFilter((context) => ({ message: () => context.signal({ type: 'novel', detail: 7 }) }));
    const session = scripted([novel, lines()]);
    session.link.receive('x');
    expect(session.events[2]).toEqual({ type: 'novel', detail: 7, channel: session.events[0].channel });
  });

  it('counts retained bytes as queued, and closes only when they have gone', () => {
    let send;
    const slow = defineFilter((context) => ({
      write(text) {
        const release = context.retain(text.length);
        send = () => {
          context.write(text);
          release();
        };
      },
    }));
    const session = scripted([slow], { highWaterMark: 2 });
    const flushed = jest.fn();
    expect([session.channel.write('abc'), session.channel.queuedBytes]).toEqual([false, 3]);
    session.channel.flushed().subscribe({ complete: flushed });
    session.channel.close();
    expect([session.link.ended, flushed.mock.calls.length]).toEqual([false, 0]);
    send();
    expect([session.link.bytes.toString(), session.completed, flushed.mock.calls.length]).toEqual(['abc', true, 1]);
  });

  it('gives each of several merged sessions its own state', () => {
    const setup = jest.fn(() => ({}));
    record(
      of(connectPipe({ name: 'a' }), connectPipe({ name: 'b' })).pipe(mergeAll(), defineFilter(setup)),
    ).subscription.unsubscribe();
    expect(setup).toHaveBeenCalledTimes(2);
  });
});

it('writes a lone surrogate as U+FFFD where there is no text codec to refuse it', () => {
  const session = scripted();
  session.channel.write('a\ud800');
  expect(session.link.bytes.toString()).toBe('a\ufffd');
  expect(() => scripted([lines()]).channel.write('a\ud800')).toThrow(coded('UNENCODABLE'));
});
