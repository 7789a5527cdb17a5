// What docs/filters.md says of the hooks, and its worked filters as they stand there.
import { pipe } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { defineFilter, explain, lines, respond } from 'rxwire';
import { assertMarbles, marbleSession } from 'rxwire/testing';
import { load, read } from '../support/docs';
import { dial, listen, numbers, textOf, turns, until } from '../support/harness';

const PAGE = 'docs/filters.md';
const page = read(PAGE);
const echo = respond((message) => `${message}`);

it.each([
  ['FilterHooks', '## Hooks'],
  ['FilterContext', '## The context'],
])('has a row for each public member of %s, and for nothing else', (name, heading) => {
  const body = read('src/contracts/filter.ts').split(`interface ${name}<`)[1].split('\n}')[0];
  const members = body.replace(/@internal\s*\*\/\n.*/g, '').matchAll(/^ {2}(?:readonly )?(\w+)/gm);
  const rows = page
    .split(heading)[1]
    .split('\n## ')[0]
    .matchAll(/^\| `(\w+)/gm);
  const [declared, documented] = [members, rows].map((found) => Array.from(found, ([, member]) => member).sort());
  expect([declared.length > 15, documented]).toEqual([true, declared]);
});

describe('the hooks', () => {
  async function spied() {
    const calls = [];
    const hook = (name) => (argument) => {
      calls.push(name === 'event' ? `\`event\` (${argument.type})` : `\`${name}\``);
      if (typeof argument === 'function') argument();
    };
    const names = ['event', 'message', 'peerEnded', 'inputClosed', 'closing', 'finish', 'dispose'];
    const spy = defineFilter(() => Object.fromEntries(names.map((name) => [name, hook(name)])));
    const server = await listen(pipe(lines(), spy));
    const { socket } = await dial(server.port);
    socket.write('a\n');
    await until(() => calls.includes('`message`'));
    return { calls, socket, session: await server.session() };
  }

  it('are called in the order given', async () => {
    const { calls, socket, session } = await spied();
    socket.end();
    await until(() => session.completed);
    expect(calls.join(', ')).toBe(/the order is (.*)\./.exec(page)[1]);
  });

  it.each([
    ['close', (session) => session.channel.close(), ['closing', 'finish', 'event', 'dispose']],
    ['abort', (session) => session.channel.abort(), ['event', 'dispose']],
  ])('after our own %s', async (_, end, expected) => {
    const { calls, session } = await spied();
    calls.length = 0;
    end(session);
    await until(() => session.completed);
    expect(calls.map((call) => call.split('`')[1]).filter((name) => name !== 'peerEnded')).toEqual(expected);
  });
});

it('countTo stops while it is held, and loses nothing to the next line or a half-close', async () => {
  const { countTo } = load(PAGE, 'count-to.ts');
  let go;
  const gate = new Promise((resolve) => (go = resolve));
  const server = await listen(
    pipe(
      lines(),
      countTo,
      respond((n) => gate.then(() => `${n - 1}`)),
    ),
  );
  const peer = await dial(server.port);
  peer.socket.end('500\n2\n');
  const session = await server.session();
  await session.received(1);
  expect(explain(session.channel).stages[2]).toMatchObject({ note: '499 numbers to go', waitingMessages: 0 });
  go();
  await until(() => peer.socket.readableEnded);
  expect(peer.text).toBe(textOf([...numbers(500), 0, 1]));
});

describe('admit', () => {
  const failure = new Error('No directory');
  it.each([
    ['passes what came early, behind its event', () => true, 'a\n', 'admitted', undefined, []],
    ['passes nothing of a stranger', () => false, '', 'exceptionCaught', 'The address is unknown', []],
    ['reports a lookup that fails', () => Promise.reject(failure), '', 'exceptionCaught', 'No directory', [failure]],
  ])('%s', async (_, verdict, replies, third, error, reported) => {
    const { admit } = load(PAGE, 'admit.ts');
    let decide;
    const server = await listen(
      pipe(
        lines(),
        admit(() => new Promise((resolve) => (decide = resolve))),
        echo,
      ),
    );
    const peer = await dial(server.port);
    peer.socket.end('a\n');
    await until(() => decide);
    await turns();
    decide(verdict());
    const session = await server.session();
    const closed = await session.event('closed');
    await until(() => peer.socket.closed);
    expect([peer.text, session.types[2], closed.error?.message, server.errors]).toEqual([
      replies,
      third,
      error,
      reported,
    ]);
  });
});

describe('gather', () => {
  const { gather } = load(PAGE, 'gather.ts');

  it('joins what is written within 10 ms, and writes the rest at the end', () => {
    new TestScheduler(assertMarbles).run((helpers) => {
      const session = marbleSession(helpers, { pipeline: pipe(gather, echo), input: 'a-b 12ms c|' });
      session.expectWritten('10ms x 5ms y', { x: 'a b', y: 'c' });
    });
  });

  it('counts what it keeps, and writes it on unsubscribing', async () => {
    const server = await listen(pipe(lines(), gather));
    const peer = await dial(server.port);
    const session = await server.session();
    const { channel } = await session.event('opened');
    channel.write('one');
    channel.write('two');
    expect(channel.queuedBytes).toBe(8);
    session.subscription.unsubscribe();
    await until(() => peer.socket.readableEnded);
    expect(peer.text).toBe('one two\n');
  });
});
