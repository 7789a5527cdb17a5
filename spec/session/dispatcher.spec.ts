// Sessions that act on each other.
import { Subject, mergeWith, tap } from 'rxjs';
import { SessionGroup, createConnector, inbound, lines } from 'rxwire';
import { on } from '../support/contract';
import { coded, record } from '../support/harness';
import { scripted, scriptedLink } from '../support/scripted';

const stackDepth = () => new Error().stack.split('\n').length;

it('gives a thousand members that overflow at once their closed events, at one depth of the stack', () => {
  const room = new SessionGroup();
  const depths = new Set();
  const announce = on('closed', () => {
    depths.add(stackDepth());
    room.broadcast('left\n');
  });
  const members = Array.from({ length: 1000 }, () => scripted([room.join(), announce], { maxQueuedBytes: 4 }));
  for (const { link } of members) link.stalled = true;
  room.broadcast('too much');
  members[0].channel.abort();
  expect(members.slice(1).map(({ error }) => error)).toEqual(new Array(999).fill(coded('WRITE_OVERFLOW')));
  expect(depths.size).toBeLessThanOrEqual(2);
});

it('closes ten thousand sessions of which each closes the next', () => {
  const sessions = Array.from({ length: 10_000 }, (_, i) =>
    scripted([on('closed', () => sessions[i + 1]?.channel.abort())]),
  );
  sessions[0].channel.abort();
  expect(sessions.filter(({ completed }) => completed).length).toBe(10_000);
});

describe('what a handler causes in another session comes after it has returned', () => {
  it.each([
    ['closed', ({ other }) => other.channel.abort()],
    ['writabilityChanged', ({ other }) => other.channel.write('more than fits')],
    ['messageReceived', ({ injected }) => injected.next('x')],
  ])('%s', (type, cause) => {
    const order = [];
    const injected = new Subject();
    const watch = on(type, () => order.push(type));
    const other = scripted([inbound(mergeWith(injected)), watch], { highWaterMark: 1 });
    const handler = on('messageReceived', () => {
      order.length = 0;
      cause({ other, injected });
      order.push('returned');
    });
    other.link.stalled = true;
    scripted([handler]).link.receive('go');
    expect(order).toEqual(['returned', type]);
  });
});

it('but created comes inside subscribe, so that a handler can dial and write', () => {
  const { link, transport } = scriptedLink();
  const seen = [];
  const dial = on('messageReceived', ({ message }) => {
    const upstream = record(createConnector(() => transport));
    seen.push(...upstream.types);
    upstream.channel.write(message);
  });
  scripted([dial]).link.receive('hello');
  expect([seen, link.bytes.toString()]).toEqual([['created'], 'hello']);
});

it('a transport that a handler feeds delivers its messages before its failure', () => {
  const carried = scripted([lines()]);
  const demultiplex = on('messageReceived', () => {
    carried.link.receive('1\n', '2\n', '3\n');
    carried.link.fail(new Error('reset'));
  });
  scripted([demultiplex]).link.receive('go');
  expect([carried.messages, carried.error.message]).toEqual([['1', '2', '3'], 'reset']);
});

it('stops a session between two messages when another, that it writes to, holds it', () => {
  const sink = scripted([on('writabilityChanged', () => source.channel.hold('reads'))], { highWaterMark: 3 });
  const source = scripted([lines(), tap(({ message }) => message && sink.channel.write(message))]);
  sink.link.stalled = true;
  source.link.receive('aa\nbb\ncc\ndd\n');
  expect(source.messages).toEqual(['aa', 'bb']);
});

it('goes on with the other sessions when a transport throws', () => {
  const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
  const { link, transport } = scriptedLink();
  const boom = new Error('boom');
  transport.end = () => {
    throw boom;
  };
  record(createConnector(() => transport));
  link.finish();
  const other = scripted();
  other.link.receive('a');
  expect([other.text, printed.mock.calls]).toEqual(['a', [['rxwire:', boom]]]);
  printed.mockRestore();
});
