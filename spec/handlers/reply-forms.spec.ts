// What a handler may give in place of a reply, and where that very thing is still the reply.
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { BehaviorSubject, EMPTY, NEVER, concatAll, finalize, map, of, pipe, throwError, timer } from 'rxjs';
import {
  codec,
  defineFilter,
  filterChain,
  lines,
  logEvents,
  ndjson,
  outbound,
  rateLimit,
  respond,
  respondMany,
} from 'rxwire';
import { marbleSession, runMarbles } from 'rxwire/testing';
import { coded, until } from '../support/harness';
import { scripted } from '../support/scripted';

let warned;
beforeEach(() => (warned = jest.spyOn(console, 'warn').mockImplementation(() => undefined)));
afterEach(() => jest.restoreAllMocks());

async function answered(filters, options) {
  const session = scripted(filters, options);
  session.link.receive('1\n');
  session.link.finish();
  const { error } = await session.event('closed');
  return error ?? (options ? session.link.written : session.link.bytes.toString());
}

const logger = { debug: String, info: String, warn: String };
const listCodec = codec(() => ({ decode: (input) => input.removeFirst(), encode: (list) => JSON.stringify(list) }));

describe('respond', () => {
  it('takes the first value of an Observable, concurrently and in order, and then leaves it', () =>
    runMarbles((helpers) => {
      const sources = { a: helpers.cold('-----A-Z'), b: helpers.cold('-|'), c: helpers.cold('-C|') };
      const pipeline = respond((letter) => sources[letter], { concurrency: 3 });
      marbleSession(helpers, { pipeline, input: 'abc|' }).expectWritten('-----(AC)');
      helpers.expectSubscriptions(sources.a.subscriptions).toBe('^----!');
      helpers.expectSubscriptions(sources.c.subscriptions).toBe('--^!');
    }));

  it.each([
    ['at once', () => of('a'), 'a\n'],
    ['that does not complete', () => new BehaviorSubject('a'), 'a\n'],
    ['in a promise', async () => timer(0).pipe(map(String)), '0\n'],
    ['with none', () => EMPTY, ''],
    ['that fails', () => throwError(() => ({ code: 'MINE', message: 'no' })), coded('MINE')],
  ])('takes an Observable %s', async (_, handler, expected) => {
    expect(await answered([lines(), respond(handler)])).toEqual(expected);
  });

  it.each([
    ['JSON', [ndjson()], '"a"\n'],
    ['a codec of your own', [listCodec], '"a"'],
    [
      'filters that pass writes on',
      [lines(), logEvents({ logger }), rateLimit({ bytesPerSecond: 1e6, direction: 'writes' })],
      'a\n',
    ],
    ['a chain', [filterChain([['codec', lines()]])], 'a\n'],
    ['no filter', [], 'a'],
  ])('does so above %s', async (_, filters, expected) => {
    expect(await answered([...filters, respond(() => of('a'))])).toEqual(expected);
  });

  it('unsubscribes when the session fails', () => {
    let left = false;
    const session = scripted([respond(() => NEVER.pipe(finalize(() => (left = true))))]);
    session.link.receive('a');
    session.link.fail(new Error('cut'));
    expect(left).toBe(true);
  });

  it('still writes an Observable as a message where one can be taken, and warns', async () => {
    const source = of('a', 'b');
    const own = defineFilter((context) => ({ write: (values) => values.subscribe(context.write.bind(context)) }));
    for (const filter of [outbound(concatAll()), own])
      expect(await answered([lines(), filter, respond(() => source)])).toBe('a\nb\n');
    expect(await answered([respond(() => source)], { framing: 'message' })).toEqual([source]);
    expect(warned.mock.calls).toEqual([['rxwire:', expect.stringContaining('respondMany')]]);
  });
});

describe('respondMany with a promise', () => {
  it.each([
    ['an array, above lines', lines(), () => ['a', 'b'], 'a\nb\n'],
    ['a stream', lines(), () => Readable.from(['a', 'b']), 'a\nb\n'],
    ['an Observable', ndjson(), () => of(1, 2), '1\n2\n'],
    ["an array's iterator, above JSON", ndjson(), () => [1, 2].values(), '1\n2\n'],
    ['an array, which is one message to JSON', ndjson(), () => [1, 2], '[1,2]\n'],
    ['an array, which may be one to a codec of your own', listCodec, () => [1, 2], '[1,2]'],
    ['one string', lines(), () => 'ab', 'ab\n'],
    ['bytes', pipe(), () => Buffer.from('ab'), 'ab'],
  ])('of %s', async (_, filter, make, expected) => {
    expect(await answered([filter, respondMany(async () => make())])).toBe(expected);
  });

  it('keeps the order of the replies, and of a failure', () =>
    runMarbles((helpers) => {
      const work = { a: () => sleep(5, ['a', 'b'].values()), b: async () => of('c'), c: () => Promise.reject('no') };
      const pipeline = respondMany((letter) => work[letter](), { concurrency: 3 });
      const session = marbleSession(helpers, { pipeline, input: 'abc' });
      session.expectWritten('-----(abc)');
      session.expectEvents('mmm--(ex)');
    }));

  it('frees a stream that comes when the session is over', async () => {
    const stream = Readable.from(['a']);
    const session = scripted([lines(), respondMany(async () => stream)]);
    session.link.receive('a\n');
    session.channel.abort();
    expect(await until(() => stream.destroyed)).toBe(true);
  });
});
