// Random sequences of everything that a user and a peer can do, checked against the guarantees.
import fc from 'fast-check';
import { tap } from 'rxjs';
import { chainOf, defineFilter, filterChain, lines } from 'rxwire';
import { check, expectQuickly } from '../support/properties';
import { scripted } from '../support/scripted';

const USER = [
  'write',
  'write',
  'burst',
  'holdReads',
  'holdWrites',
  'holdClose',
  'release',
  'release',
  'swapCodec',
  'toggleFilter',
];
const ENDINGS = ['end', 'close', 'abort', 'unsubscribe'];
const PEER = ['send', 'send', 'send', 'stall', 'step', 'drain'];
const action = fc.oneof(
  { weight: 12, arbitrary: fc.constantFrom(...USER, ...PEER) },
  fc.constantFrom(...ENDINGS, 'peerEnd', 'peerReset'),
);
/** Each step is taken at once, or from inside the next event's handler. */
const steps = fc.array(fc.record({ action, inHandler: fc.boolean(), n: fc.nat(40) }), { maxLength: 50, size: 'max' });
const HIGH_WATER_MARK = 16;

beforeEach(() => {
  jest.useFakeTimers();
  jest.spyOn(console, 'warn').mockImplementation(() => undefined);
});
afterEach(() => jest.useRealTimers());

it('keeps the guarantees under any sequence of actions', () => {
  check(2000, steps, (sequence) => {
    jest.clearAllTimers();
    const violations = [];
    const model = { sent: '', written: '', holds: [], ended: new Set(), peerDone: false, inHandler: false };
    const postponed = [];
    const held = (what) => model.holds.some((hold) => hold.what === what);
    const observer = tap((event) => {
      if (model.inHandler) violations.push(`${event.type} was delivered re-entrantly`);
      if (event.type === 'messageReceived' && held('reads')) violations.push('a message came during a read hold');
      model.inHandler = true;
      postponed.shift()?.();
      model.inHandler = false;
    });
    const session = scripted([filterChain([['codec', lines()]]), observer], { highWaterMark: HIGH_WATER_MARK });
    const { channel, link } = session;
    const chain = chainOf(channel);
    const stream = Array.from({ length: 700 }, (_, i) => `${i}\n`).join('');
    const open = () => channel.state === 'open' && !model.ended.has('unsubscribe');

    function write(line) {
      const mustTake = open() && model.ended.size === 0;
      const before = channel.stats.messagesWritten;
      const at = model.written.length;
      channel.write(line);
      if (channel.writable && channel.queuedBytes > HIGH_WATER_MARK) violations.push('it is writable above the mark');
      // A listener may have written behind this line meanwhile.
      if (channel.stats.messagesWritten > before)
        model.written = `${model.written.slice(0, at)}${line}\n${model.written.slice(at)}`;
      else if (mustTake) violations.push('an open channel refused a write');
    }
    const hold = (what) => () => model.holds.push({ what, release: channel.hold(what) });
    const ending = (name, act) => () => model.ended.add(name) && act();
    const ACTIONS = {
      write: (n) => write(`w${n}`),
      burst: (n) => write('x'.repeat(n)),
      holdReads: hold('reads'),
      holdWrites: hold('writes'),
      holdClose: hold('close'),
      release: (n) => model.holds.splice(n % (model.holds.length || 1), 1)[0]?.release(),
      swapCodec: () => open() && model.ended.size === 0 && chain.replace('codec', lines()),
      toggleFilter() {
        if (!open() || model.ended.size > 0) return;
        if (chain.get('extra')) chain.remove('extra');
        else
          chain.addFirst(
            'extra',
            defineFilter((context) => ({ message: (m) => context.emit(m), write: (m) => context.write(m) })),
          );
      },
      end: ending('end', () => channel.end()),
      close: ending('close', () => channel.close()),
      abort: ending('abort', () => channel.abort()),
      unsubscribe: ending('unsubscribe', () => session.subscription.unsubscribe()),
      send(n) {
        if (model.peerDone) return;
        const chunk = stream.slice(model.sent.length, model.sent.length + n);
        model.sent += chunk;
        link.receive(chunk);
      },
      stall: () => (link.stalled = true),
      step: () => link.step(),
      drain: () => link.drain(),
      peerEnd() {
        model.peerDone = true;
        link.finish();
      },
      peerReset: ending('reset', () => {
        model.peerDone = true;
        link.fail(new Error('reset'));
      }),
    };
    for (const { action: name, inHandler, n } of sequence) {
      if (inHandler && !PEER.includes(name) && !name.startsWith('peer')) postponed.push(() => ACTIONS[name](n));
      else ACTIONS[name](n);
    }

    // Once nothing stands in its way, the session must end, with no help from a timer.
    postponed.length = 0;
    while (model.holds.length > 0) ACTIONS.release(0);
    link.drain();
    ACTIONS.peerEnd();
    expectQuickly([violations, channel.state, jest.getTimerCount()]).toEqual([[], 'closed', 0]);

    const { types } = session;
    const closed = session.all('closed');
    const cutShort = model.ended.has('abort') || model.ended.has('reset');
    expectQuickly(types.slice(0, 2)).toEqual(['created', 'opened']);
    if (!model.ended.has('unsubscribe')) expectQuickly([closed.length, types.at(-1)]).toEqual([1, 'closed']);
    const writability = session.all('writabilityChanged').map(({ writable }) => writable);
    expectQuickly(writability).toEqual(writability.map((_, i) => i % 2 === 1));

    const expected = model.sent.split('\n').filter(Boolean);
    const readAll = [...model.ended].every((name) => name === 'end');
    expectQuickly(session.messages).toEqual(readAll ? expected : expected.slice(0, session.messages.length));
    if (readAll) expect(types.lastIndexOf('inputClosed')).toBeGreaterThan(types.lastIndexOf('messageReceived'));

    const wire = link.bytes.toString();
    expectQuickly(wire).toBe(cutShort ? model.written.slice(0, wire.length) : model.written);
    if (closed.length > 0)
      expect(channel.stats.bytesWritten + closed[0].unsentBytes).toBeGreaterThanOrEqual(model.written.length);
    if (!cutShort) expect(closed[0]?.error).toBeUndefined();
  });
});
