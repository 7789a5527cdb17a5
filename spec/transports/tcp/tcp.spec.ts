import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { lastValueFrom } from 'rxjs';
import { lines, respond, transmit } from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';
import {
  coded,
  dial,
  freePort,
  listen,
  listening,
  record,
  scratchFolder,
  turns,
  until,
  watch,
} from '../../support/harness';
import { runScript } from '../../support/processes';

const echo = (session) =>
  session.pipe(
    lines(),
    respond((line) => line),
  );
const ask = (options) => record(connectTcp(options).pipe(lines(), transmit(['hi'])));

describe('TCP', () => {
  it('binds IPv4, IPv6 and a Unix socket together', async () => {
    const path = join(scratchFolder(), 's');
    const { service } = await listen(
      echo,
      { addresses: [{ port: 0 }, { host: '[::1]', port: 0 }, { path }] },
      acceptTcp,
    );
    expect(service.addresses.map(({ host }) => host)).toEqual(['127.0.0.1', '::1', undefined]);
    for (const address of service.addresses) expect(await ask(address).received(1)).toEqual(['hi']);
    expect(service.channels.map(({ serviceAddress }) => serviceAddress)).toEqual(service.addresses);
    expect(service.channels.map(({ transport }) => transport.name)).toEqual(['tcp', 'tcp', 'unix']);
    await service.shutdown();
    expect(existsSync(path)).toBe(false);
  });

  it('dials from a given address', async () => {
    const server = await listen(echo);
    const client = ask({ port: server.port, localAddress: '127.0.0.2' });
    await client.received(1);
    expect(server.sessions[0].channel.remoteAddress).toEqual({
      host: '127.0.0.2',
      port: client.channel.localAddress.port,
    });
  });

  it('errors the acceptor on a failed bind, and frees its other addresses', async () => {
    const [free, taken] = [await freePort(), await listening(createServer())];
    await expect(lastValueFrom(acceptTcp({ addresses: [{ port: free }, { port: taken }] }))).rejects.toEqual(
      coded('EADDRINUSE'),
    );
    expect((await listen(echo, { port: free })).port).toBe(free);
  });

  it("passes the system's errors through", async () => {
    await expect(lastValueFrom(connectTcp({ port: await freePort() }))).rejects.toEqual(coded('ECONNREFUSED'));
  });

  it('reports a reset in closed.error', async () => {
    const server = await listen(echo);
    const peer = await dial(server.port);
    const session = await server.session();
    peer.socket.resetAndDestroy();
    expect(await session.event('closed')).toMatchObject({ initiator: 'remote', error: coded('ECONNRESET') });
    expect(session.completed).toBe(true);
  });

  it('finishes a close without an error when a silent peer never closes its side', async () => {
    const server = await listen((session) => session.pipe(transmit(['bye'], { whenDone: 'close' })));
    const peer = await dial(server.port, { allowHalfOpen: true });
    expect((await (await server.session()).event('closed')).error).toBeUndefined();
    expect([peer.text, peer.ended]).toEqual(['bye', true]);
  });

  it('leaves no socket when unsubscribed while connecting', async () => {
    const peers = [];
    const port = await listening(createServer((socket) => peers.push(watch(socket))));
    for (let i = 0; i < 20; i++) {
      const abandoned = record(connectTcp({ port }));
      await turns(i % 2);
      abandoned.subscription.unsubscribe();
      if (i % 2 === 0) expect(abandoned.types).toEqual(['created']);
    }
    await ask({ port }).event('opened');
    await until(
      () =>
        peers
          .filter(({ socket }) => !socket.destroyed)
          .map(({ text }) => text)
          .join() === 'hi\n',
    );
  });

  it('shuts down on its signal, and does not bind if that has fired', async () => {
    const controller = new AbortController();
    const server = await listen(echo, { signal: controller.signal });
    const peer = await dial(server.port);
    await server.session();
    controller.abort();
    await peer.closed;
    await until(() => server.subscription.closed);
    expect(await lastValueFrom(acceptTcp({ port: 0, signal: controller.signal }), { defaultValue: 'none' })).toBe(
      'none',
    );
  });

  it('sends the writes of one read in one piece', async () => {
    const peer = await dial((await listen(echo)).port);
    const sizes = [];
    peer.socket.on('data', (chunk) => sizes.push(chunk.length)).write('a\n'.repeat(100));
    await until(() => peer.size === 200);
    expect(sizes).toEqual([200]);
  });

  it('lets other I/O run beside an endless source', async () => {
    const endless = {
      *[Symbol.iterator]() {
        for (;;) yield new Uint8Array(8192);
      },
    };
    const server = await listen((session) => session.pipe(transmit(endless)));
    const peer = await dial(server.port);
    await until(() => peer.size > 20_000_000);
    expect(server.sessions[0].channel.queuedBytes).toBeLessThan(100_000);
  });

  it.each([
    [{}, /either port or path/],
    [{ port: 1, path: 'a' }, /not both/],
    [{ port: '80' }, /port must be an integer from [01] to 65535, but is "80"/],
    [{ port: 1, highWaterMark: 10, lowWaterMark: 20 }, /lowWaterMark/],
    [{ port: 1, writeTimeoutMs: -1 }, /writeTimeoutMs/],
    [{ port: 1, writeTimeout: 5 }, /did you mean writeTimeoutMs/],
    [{ port: 1, highWatermark: 5 }, /did you mean highWaterMark/],
    [{ port: 1, keepAliveMs: 5 }, /keepAliveMs/],
  ])('throws at the call for %j', (options, message) => {
    expect(() => acceptTcp(options)).toThrow(coded('INVALID_OPTION', message));
    expect(() => connectTcp(options)).toThrow(coded('INVALID_OPTION', message));
  });
});

describe('a Unix socket path', () => {
  const bindError = (path) => lastValueFrom(acceptTcp({ path })).catch((error) => error);

  it('that is too long is refused, and nothing is bound', async () => {
    const folder = scratchFolder();
    const path = join(folder, 'é'.repeat(60));
    expect(await bindError(path)).toEqual(coded('ENAMETOOLONG', /too long/));
    await expect(lastValueFrom(connectTcp({ path }))).rejects.toEqual(coded('ENAMETOOLONG'));
    expect(readdirSync(folder)).toEqual([]);
  });

  it('that is in use stays with its server', async () => {
    const path = join(scratchFolder(), 's');
    await listen(echo, { path }, acceptTcp);
    expect(await bindError(path)).toEqual(coded('EADDRINUSE', /in use/));
    expect(await ask({ path }).received(1)).toEqual(['hi']);
  });

  it('that is an ordinary file is left alone', async () => {
    const path = join(scratchFolder(), 'notes');
    writeFileSync(path, 'precious');
    expect(await bindError(path)).toEqual(coded('EADDRINUSE', /not a socket/));
    expect(readFileSync(path, 'utf8')).toBe('precious');
  });
});

describe('a process', () => {
  it('exits by itself after the last unsubscription, and prints what user code threw', async () => {
    const { code, output } = await runScript(`
      const server = wire.acceptTcp({ port: 0, onListening: ({ address }) =>
        wire.connectTcp(address).pipe(wire.detectIdle({ bothMs: 60000 }), wire.transmit(['x'])).subscribe({ complete: () => server.unsubscribe() }),
      }).pipe(wire.serve((session) => session.pipe(wire.respond(() => { throw new Error('boom'); })))).subscribe();`);
    expect(output).toMatch(/boom/);
    expect(code).toBe(0);
  });

  it('can collect every closed session while the service lives on', async () => {
    const { output } = await runScript(
      `const key = new wire.AttributeKey('state'), refs = [];
      const keep = rx.tap(({ type, channel }) => { if (type === 'opened') refs.push(new WeakRef(channel.attributes.setIfAbsent(key, {}))); });
      const server = wire.acceptTcp({ port: 0, async onListening(service) {
        for (let i = 0; i < 100; i++) await rx.lastValueFrom(wire.connectTcp(service.address).pipe(wire.transmit(['a\\n'], { whenDone: 'end' })));
        for (let i = 0; i < 200 && refs.some((ref) => ref.deref()); i++) { await new Promise(setImmediate); gc(); }
        console.log(refs.length, refs.filter((ref) => ref.deref()).length, service.state);
        server.unsubscribe();
      } }).pipe(wire.serve((session) => session.pipe(wire.detectIdle({ readerMs: 1e6 }), wire.lines(), keep, wire.respond((line) => line)))).subscribe();`,
      ['--expose-gc', '--no-warnings'],
    );
    expect(
      output
        .replace(/\W+\d+m/g, ' ')
        .split(/\s+/)
        .filter(Boolean),
    ).toEqual(['100', '0', 'active']);
  });

  it('keeps memory in step with the bytes held, however small the chunks and the writes', async () => {
    const { output } = await runScript(
      `let host, channel;
      const link = { info: { name: 'test', framing: 'stream', halfClose: true }, start(h) { (host = h).opened(); }, write() {}, pause() {}, resume() {}, end() {}, abort() {} };
      wire.createConnector(() => link).pipe(rx.tap((event) => (channel = event.channel)), wire.lines()).subscribe();
      const used = () => { gc(); gc(); const { heapUsed, arrayBuffers } = process.memoryUsage(); return heapUsed + arrayBuffers; };
      const before = used();
      for (let i = 0; i < 500000; i++) { host.received(Uint8Array.of(97)); channel.write(i % 3 ? 'a' : Uint8Array.of(1)); }
      console.log(String(used() - before));
      channel.abort();`,
      ['--expose-gc'],
    );
    expect(Number(output)).toBeLessThan(3_000_000);
  });
});
