import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Observable, filter, finalize } from 'rxjs';
import { serve } from 'rxwire';
import { acceptTcp } from 'rxwire/node';

const cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

// What the last clean-ups wrote leaves on a later tick, which must come before Jest takes the globals away.
const realImmediate = setImmediate;
afterAll(() => new Promise((resolve) => realImmediate(resolve)));

/** Runs `cleanup` when the current test is over. */
export const afterTest = (cleanup) => void cleanups.push(cleanup);

export async function until(condition, timeoutMs = Number(process.env.PATIENCE_MS ?? 20_000)) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Still waiting for ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}

/** Lets the event loop poll for I/O `count` times, before asserting that something has not happened. */
export async function turns(count = 20) {
  for (let i = 0; i < count; i++) await new Promise((resolve) => setImmediate(resolve));
}

/** What may wait in front of a stalled reader: a high-water mark, and the one socket read that passed it. */
export const MARK_AND_READ = (64 + 520) * 1024;

export const numbers = (count) => Array.from({ length: count }, (_, i) => `${i}`);
export const textOf = (values) => values.map((value) => `${value}\n`).join('');
export const caught = (promise) => promise.catch((error) => error);
export const hex = (bytes) => Buffer.from(bytes).toString('hex');
export const unhex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
export const coded = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

/** Keeps a record from holding on to bulk data. */
export const ignoreMessages = filter(({ type }) => type !== 'messageReceived');

/** The warnings of the current test, which are kept off the console. */
export function warnings() {
  const lines = [];
  const spy = jest.spyOn(console, 'warn').mockImplementation((...parts) => lines.push(parts.join(' ')));
  afterTest(() => spy.mockRestore());
  return lines;
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'rxwire-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Subscribes to a session and keeps what it emits. */
export function record(session) {
  const log = {
    events: [],
    messages: [],
    channel: undefined,
    error: undefined,
    completed: false,
    subscription: undefined,
    get types() {
      return log.events.map(({ type }) => type);
    },
    get text() {
      return Buffer.concat(log.messages.map((message) => Buffer.from(message))).toString();
    },
    all: (type) => log.events.filter((event) => event.type === type),
    event: (type) => until(() => log.all(type)[0]),
    received: (count) => until(() => log.messages.length >= count && log.messages),
  };
  log.subscription = session.subscribe({
    next(event) {
      log.events.push(event);
      log.channel = event.channel;
      if (event.type === 'messageReceived') log.messages.push(event.message);
    },
    error: (error) => (log.error = error),
    complete: () => (log.completed = true),
  });
  afterTest(() => {
    log.channel?.abort();
    log.subscription.unsubscribe();
  });
  return log;
}

/** Binds `accept(options)` with `operator` piped on, and shuts it down after the test. */
export function bind(accept, operator, options = {}) {
  return new Promise((resolve, reject) => {
    const onListening = (service) => {
      afterTest(() => service.shutdown({ graceMs: 0 }));
      queueMicrotask(() => resolve({ service, subscription, address: service.address, port: service.address.port }));
    };
    const subscription = accept({ ...options, onListening })
      .pipe(operator)
      .subscribe({ error: reject });
  });
}

/** A server that runs `protocol`, with the record of each of its sessions and the errors that `serve` reported. */
export async function listen(
  protocol = (session) => session,
  options = {},
  accept = (all) => acceptTcp({ port: 0, ...all }),
) {
  const sessions = [];
  const errors = [];
  const recorded = (session) =>
    new Observable((subscriber) => {
      const log = record(
        protocol(session).pipe(
          finalize(() => queueMicrotask(() => (log.error ? subscriber.error(log.error) : subscriber.complete()))),
        ),
      );
      sessions.push(log);
      return log.subscription;
    });
  const bound = await bind(accept, serve(recorded, { onError: (error) => errors.push(error) }), options);
  return { ...bound, sessions, errors, session: (index = 0) => until(() => sessions[index]) };
}

/** Collects what a node:net or node:tls socket receives. */
export function watch(socket) {
  const chunks = [];
  const peer = {
    socket,
    size: 0,
    error: undefined,
    ended: false,
    get bytes() {
      return Buffer.concat(chunks);
    },
    get text() {
      return peer.bytes.toString();
    },
    closed: new Promise((resolve) => socket.on('close', resolve)),
  };
  socket.on('data', (chunk) => (peer.size += chunks[chunks.push(chunk) - 1].length));
  socket.on('end', () => (peer.ended = true));
  socket.on('error', (error) => (peer.error = error));
  afterTest(() => socket.destroy());
  return peer;
}

/** A plain node:net client. */
export async function dial(port, options = {}) {
  const peer = watch(connect({ port, host: '127.0.0.1', noDelay: true, ...options }));
  await once(peer.socket, 'connect');
  return peer;
}

/** Binds a node:net, node:tls or node:http server to a free loopback port. */
export async function listening(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => undefined)));
  afterTest(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

export async function freePort() {
  const server = createServer();
  const port = await listening(server);
  await once(server.close(), 'close');
  return port;
}
