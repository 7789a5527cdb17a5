// Where things meet: several sessions, stock operators between filters, live changes, reconnects and clock steps.
import fc from 'fast-check';
import { check, expectQuickly } from '../support/properties';
import { OPERATORS, World, isUnlucky } from '../support/world';

const USUAL = ['send', 'send', 'send', 'send', 'wait', 'wait', 'write', 'release', 'release', 'swapCodec', 'toggle'];
const RARE = ['holdReads', 'holdWrites', 'holdClose', 'stall', 'step', 'drain', 'stepClock', 'rejoin'];
const ENDINGS = ['end', 'close', 'abort', 'peerEnd', 'peerEnd', 'peerReset'];
const action = fc.oneof(
  { weight: 10, arbitrary: fc.constantFrom(...USUAL) },
  { weight: 4, arbitrary: fc.constantFrom(...RARE) },
  fc.constantFrom(...ENDINGS),
);
const operator = fc.constantFrom(...Object.keys(OPERATORS));
const shapes = fc.array(fc.record({ operators: fc.tuple(operator, operator), reconnects: fc.boolean() }), {
  minLength: 1,
  maxLength: 3,
});
const steps = fc.array(fc.record({ action, target: fc.nat(2), inEvent: fc.boolean(), n: fc.nat(30) }), {
  maxLength: 50,
  size: 'max',
});

beforeEach(() => {
  jest.useFakeTimers();
  // Scripts write to sessions that have closed.
  jest.spyOn(console, 'warn').mockImplementation(() => undefined);
});
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

function play(sessions, script) {
  jest.clearAllTimers();
  const start = performance.now();
  const world = new World(sessions);
  for (const step of script) world.act(step);
  world.windUp();
  return Object.assign(world, { start });
}

const LIFE = ['created', 'opened', 'messageReceived', 'inputClosed', 'closed', 'disposed'];
const ofKind = (told, kind) => told.filter(({ type }) => type === kind);

/** A filter hears each step of the session's life once and in order, with all the messages that are meant for it. */
function judgeFilter(told, messages, whole) {
  const life = told.map(({ type }) => type).filter((type) => LIFE.includes(type));
  const once = life.filter((type) => type !== 'messageReceived');
  expectQuickly(life).toEqual(life.toSorted((a, b) => LIFE.indexOf(a) - LIFE.indexOf(b)));
  expectQuickly([once[0], ...once.slice(-2), new Set(once).size]).toEqual([
    'created',
    'closed',
    'disposed',
    once.length,
  ]);
  const received = ofKind(told, 'messageReceived').map(({ message }) => message);
  expectQuickly(received).toEqual(whole ? messages : messages.slice(0, received.length));
  if (whole) expectQuickly(once).toEqual(LIFE.filter((type) => type !== 'messageReceived'));
  const writability = ofKind(told, 'writabilityChanged').map(({ writable }) => writable);
  expectQuickly(writability).toEqual(writability.map((_, i) => i % 2 === 1));
}

function judgeLink({ session, sent, writes, endings, probes, bytes, channel, closed }) {
  const whole = [...endings].every((how) => how === 'end');
  const cutShort = endings.has('abort') || endings.has('reset');
  const decoded = sent.split('\n').filter(Boolean);
  let messages = decoded;
  for (const index of [0, 1, 2]) {
    if (/lucky/i.test(session.operators[index - 1])) messages = messages.filter((line) => !isUnlucky(line));
    if (probes[index]) judgeFilter(probes[index], messages, whole);
    else if (whole) expectQuickly(messages).toEqual([]);
  }
  const written = writes.map((line) => `${line}\n`).join('');
  expectQuickly(bytes.toString()).toBe(cutShort ? written.slice(0, bytes.length) : written);
  if (endings.size === 0)
    expectQuickly(writes.filter((line) => line.startsWith('re'))).toEqual(messages.map((m) => `re ${m}`));
  expectQuickly([channel.state, cutShort || closed.error === undefined]).toEqual(['closed', true]);
  expect(channel.stats).toMatchObject({
    bytesRead: sent.length,
    messagesWritten: writes.length,
    queuedBytes: 0,
    ...(!cutShort && { bytesWritten: written.length }),
    ...(whole && { messagesRead: decoded.length }),
  });
}

it('keeps the guarantees in any pipeline, whatever the sessions do to each other', () => {
  check(300, shapes, steps, (sessions, script) => {
    const world = play(sessions, script);
    expectQuickly(world.violations).toEqual([]);
    world.links.forEach(judgeLink);
    expectQuickly([world.sessions.every(({ over }) => over), jest.getTimerCount()]).toEqual([true, 0]);
    const sent = world.links.reduce((sum, link) => sum + link.sent.length, 0);
    expectQuickly([world.group.size, world.group.stats.bytesRead]).toEqual([0, sent]);
  });
});

it('does the same, at the same times, whether or not the wall clock steps', () => {
  const trace = ({ links, start }) =>
    JSON.stringify(links.map(({ probes }) => probes.flat().map((told) => ({ ...told, at: told.at - start }))));
  check(50, shapes, steps, (sessions, script) => {
    const steady = script.filter((step) => step.action !== 'stepClock');
    expectQuickly(trace(play(sessions, script))).toBe(trace(play(sessions, steady)));
  });
});
