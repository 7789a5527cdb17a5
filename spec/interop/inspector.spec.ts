import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { map, pipe } from 'rxjs';
import {
  acceptPipe,
  connectPipe,
  connectWebSocket,
  detectProtocol,
  json,
  lines,
  messages,
  named,
  ndjson,
  reconnect,
  respond,
  text,
} from 'rxwire';
import { acceptUdp, acceptWebSocket, connectTcp, looksLikeTls, secure } from 'rxwire/node';
import { concatMap } from 'rxwire/operators';
import { replayCapture } from 'rxwire/testing';
import { launchBrowser } from '../support/browser';
import { ca, localhost } from '../support/certificates';
import { afterTest, dial, listen, record, scratchFolder, until } from '../support/harness';
import { ALL, captureOf, inspected, startInspector, viewerOf } from '../support/inspector';
import { ROOT, run, runScript, start } from '../support/processes';

jest.setTimeout(90_000);

const never = () => new Promise(() => undefined);
const echo = pipe(
  lines(),
  respond((line) => `${line}!`),
);

/** A page is open, and then a peer comes, whose session the page shows. */
async function watchedPeer(protocol, options) {
  const server = await inspected(protocol, options);
  const viewer = await viewerOf(server.url);
  const peer = await dial(server.port);
  const { id } = await until(() => server.service.channels[0]);
  return { ...server, viewer, peer, id, view: await viewer.view(id) };
}

describe('sessions', () => {
  it('a secured one shows each stage both ways, and its capture is plain text that replays and that tshark reads', async () => {
    const { url, port, service } = await inspected(pipe(detectProtocol([[looksLikeTls, secure(localhost)]]), echo));
    const viewer = await viewerOf(url);
    const client = record(connectTcp({ port, host: 'localhost' }).pipe(secure({ ca })));
    client.channel.write('hi\r\n');
    await client.received(1);
    const { id } = service.channels[0];
    client.channel.close();
    const { causes } = await viewer.list((listing) => listing.causes.length > 0);
    expect(causes).toMatchObject([{ cause: 'Closed by the peer', count: 1, recent: [{ id, source: 'devices' }] }]);
    const view = await viewer.view(id);
    expect(view.lines().filter((line) => !line.startsWith('tcp'))).toEqual([
      'secure up hi\r\n',
      'lines up hi',
      'lines down hi!',
      'secure down hi!\\n',
      'respond up hi',
    ]);
    const file = join(scratchFolder(), 'session.pcapng');
    writeFileSync(file, await captureOf(url, id));
    expect(await replayCapture(file, { pipeline: echo })).toEqual(['hi']);
    const { output } = await run('tshark', ['-n', '-r', file, '-q', '-z', 'follow,tcp,ascii,0', '-z', 'expert,warn']);
    expect(output).toMatch(/hi\r?\n[^]*hi!/);
    expect(output).not.toMatch(/^(Errors|Warns)/m);
  });

  it('a connector that reconnects is a new session each time', async () => {
    const { inspector, url } = await startInspector();
    const server = await listen();
    record(connectTcp({ port: server.port }).pipe(inspector.attach(), lines(), reconnect({ minDelayMs: 1 })));
    (await server.session(0)).channel.abort();
    (await server.session(1)).channel.close();
    await server.session(2);
    const { rows, causes } = await (await viewerOf(url)).list((listing) => listing.rows[0]?.state === 'open');
    expect(rows).toMatchObject([{ source: `tcp 127.0.0.1:${server.port}` }]);
    expect(causes.map(({ cause, count }) => `${cause} ${count}`)).toEqual(['ECONNRESET 1', 'Closed by the peer 1']);
  });

  it('a UDP one is recorded from its first datagram', async () => {
    const protocol = pipe(
      text(),
      respond((word) => `${word}!`),
    );
    const { url, port, service } = await inspected(protocol, {}, (more) => acceptUdp({ port: 0, ...more }));
    const viewer = await viewerOf(url);
    const socket = createSocket('udp4');
    afterTest(() => socket.close());
    socket.send('ping', port, '127.0.0.1');
    await once(socket, 'message');
    const { id } = service.channels[0];
    expect((await viewer.view(id)).lines()).toEqual(expect.arrayContaining(['udp up ping', 'udp down ping!']));
    expect(await replayCapture(await captureOf(url, id), { pipeline: protocol })).toEqual(['ping']);
  });

  it('a WebSocket one shows its values, and its close code', async () => {
    const protocol = pipe(
      json(),
      respond(({ n }) => ({ n: n + 1 })),
    );
    const { url, port, service } = await inspected(protocol, {}, (more) => acceptWebSocket({ port: 0, ...more }));
    const viewer = await viewerOf(url);
    const client = record(connectWebSocket({ url: `ws://127.0.0.1:${port}` }));
    client.channel.write('{"n":1}');
    await client.received(1);
    const view = await viewer.view(service.channels[0].id);
    expect(view.lines()).toEqual(expect.arrayContaining(['json up { n: 1 }', 'websocket down {"n":2}']));
    client.channel.close();
    expect((await until(() => view.frames.at(-1).close)).message).toBe('code 1000');
  });

  it('a flood gets a sample of marbles, which says how many it has left out', async () => {
    const { peer, view } = await watchedPeer(lines());
    peer.socket.write('a\n'.repeat(100_000));
    await until(() => view.frames.at(-1).recorded.snapshot.stages[1].messagesOut === 100_000);
    await until(() => (peer.socket.write('last\n'), view.lines().includes('lines up last')));
    const ofLines = view.messages().filter(({ stage }) => stage === 'lines');
    const before = ofLines.slice(0, ofLines.findIndex(({ shown }) => shown.text === 'last') + 1);
    expect(before.length).toBeLessThan(1000);
    expect(before.reduce((sum, { skipped }) => sum + skipped + 1, 0)).toBeGreaterThan(100_000);
  });
});

describe('redaction', () => {
  const login = pipe(
    ndjson({ onInvalid: 'skip' }),
    respond((message) => ({ got: message.password.length })),
  );

  it('what the hook does not return is in no marble, remark or capture, and the hook cannot change a message', async () => {
    const redact = (value, { stage, kind }) => {
      if (stage !== 'json' || kind === 'remark') return value.fill?.(0) && undefined;
      delete value.password;
      return value;
    };
    const { url, id, peer, view, viewer, service } = await watchedPeer(login, { redact });
    peer.socket.write('{"user":"ada","password":"hunter2"}\nhunter2\n');
    await until(() => peer.text === '{"got":7}\n');
    service.channels[0].abort(new Error('hunter2'));
    await until(() => view.frames.at(-1).close);
    expect(view.lines()).toEqual(expect.arrayContaining(['tcp up redacted', "json up { user: 'ada' }"]));
    expect(view.marbles().map(({ shown }) => shown.type)).toContain('exceptionCaught');
    const all = JSON.stringify([view.frames, view.lines(), await viewer.list()]) + (await captureOf(url, id));
    expect(all).not.toContain('hunter2');
    expect(view.frames.at(-1).recorded.capture).toMatchObject({ redacted: true, bytes: 54 });
  });

  it('a capture has the bytes that the hook returns', async () => {
    const redact = (value, { stage }) => (stage === 'tcp' ? `${value}`.replace('hunter2', '*******') : undefined);
    const { url, id, peer } = await watchedPeer(login, { redact });
    peer.socket.write('{"password":"hunter2"}\n');
    await until(() => peer.text);
    expect(await replayCapture(await captureOf(url, id), { pipeline: login })).toEqual([{ password: '*******' }]);
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['is async', async (value) => value],
    ['rejects', () => Promise.reject(new Error('Late'))],
  ])('a hook that %s hides everything, is reported once, and harms no session', async (_, redact) => {
    const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
    afterTest(() => printed.mockRestore());
    const { url, id, peer, view } = await watchedPeer(login, { redact });
    peer.socket.write('{"password":"hunter2"}\n');
    await until(() => peer.text === '{"got":7}\n' && view.lines().includes('respond up redacted'));
    expect(view.messages().filter(({ shown }) => shown.form !== 'hidden')).toEqual([]);
    expect((await captureOf(url, id)).includes('hunter2')).toBe(false);
    expect(printed).toHaveBeenCalledTimes(1);
  });
});

describe('in a process of its own', () => {
  const PRELUDE = `
    const net = require('node:net'), WebSocket = require('ws'), { once } = require('node:events');
    const { createInspector } = require('rxwire/inspect'), { setTimeout: sleep } = require('node:timers/promises');
    const until = async (test) => { while (!test()) await sleep(2); };
    const heap = async () => { for (let i = 0; i < 3; i++) { await sleep(1); gc(); } const { heapUsed, arrayBuffers } = process.memoryUsage(); return heapUsed + arrayBuffers; };
    let asked = 0, service, count = 0;
    const inspector = createInspector({ quiet: true, redact: (value) => (asked++, value) });
    const listen = (accept, options) => new Promise((onListening) => accept({ ...options, onListening }).pipe(inspector.attach(),
      wire.serve((s) => s.pipe(wire.lines(), wire.respond(() => void count++)))).subscribe()).then((bound) => (service = bound));
    const viewer = async () => wire.connectGateway(wire.connectWebSocket({ url: await inspector.url + 'live' }), { maxAttempts: 0 });`;
  async function measure(body) {
    const script = `${PRELUDE} (async () => { ${body} })().then((result) => { console.log(JSON.stringify(result)); process.exit(); });`;
    const { output } = await runScript(script, ['--expose-gc']);
    expect(output).toMatch(/^\{.*\}\n$/);
    return JSON.parse(output);
  }

  it('a page that asks for everything and reads nothing costs bounded memory, and holds no session', async () => {
    const { grown, asked } = await measure(`
      const peer = net.connect((await listen(wire.acceptTcp, { port: 0 })).address);
      await until(() => service.channels[0]);
      const page = new WebSocket(await inspector.url + 'live');
      await once(page, 'open');
      page.send('["hello",1]');
      await once(page, 'message');
      for (let i = 1; i < 5; i++) page.send(JSON.stringify(['open', i, 'session', { credit: 1e9 }, service.channels[0].id]));
      await once(page, 'message');
      page.pause();
      const before = await heap(), chunk = Buffer.from(('x'.repeat(999) + '\\n').repeat(100));
      for (let i = 0; i < 3000; i++) if (!peer.write(chunk)) await once(peer, 'drain');
      await until(() => count === 300_000);
      return { grown: await heap() - before, asked };`);
    expect(asked).toBeGreaterThan(100);
    expect(grown).toBeLessThan(12 * 2 ** 20);
  });

  it('no message is looked at before a page opens, after it has left, or after the close; and nothing is kept', async () => {
    const result = await measure(`
      await listen(wire.acceptPipe, { name: 'a' });
      const dial = () => new Promise((opened) => wire.connectPipe({ name: 'a' }).subscribe((e) => e.type === 'opened' && opened(e.channel)));
      const peer = await dial();
      const looks = async () => { const [before, had] = [asked, count]; peer.write('a\\n'); await until(() => count > had); return asked > before; };
      const view = async () => { const client = await viewer(); await rx.firstValueFrom(client.stream('list', ${JSON.stringify(ALL)}));
        await new Promise((next) => client.stream('session', service.channels[0].id).subscribe({ next, error() {} })); return client; };
      const seen = [await looks()];
      const client = await view();
      seen.push(await looks());
      client.close();
      while (await looks()) await sleep(2);
      await view();
      const ended = async () => { const other = await dial(); other.write('b\\n'); await until(() => service.channels[1]?.stats.bytesRead);
        const ref = new WeakRef(service.channels[1]); other.abort(); await until(() => !service.channels[1]); return ref; };
      const refs = [await ended()];
      await heap();
      const keptWhileOpen = !!refs[0].deref();
      await inspector.close();
      seen.push(await looks());
      refs.push(await ended());
      await heap();
      return { seen, keptWhileOpen, kept: refs.some((ref) => ref.deref()) };`);
    expect(result).toEqual({ seen: [false, true, false], keptWhileOpen: false, kept: false });
  });

  it('sessions that come and go under an open page leave a bounded amount behind', async () => {
    const { grown } = await measure(`
      await listen(wire.acceptPipe, { name: 'a' });
      await rx.firstValueFrom((await viewer()).stream('list', ${JSON.stringify(ALL)}));
      const churn = async () => { for (let i = 0; i < 10_000; i++) {
        await rx.lastValueFrom(wire.connectPipe({ name: 'a' }).pipe(wire.transmit(['a\\n'], { whenDone: 'close' })));
        if (i % 100 === 0) await sleep(1);
      } return heap(); };
      const before = await churn();
      return { grown: await churn() - before };`);
    expect(grown).toBeLessThan(2 ** 20);
  });

  it('it keeps no process alive, even with a page open on a session', async () => {
    const program = start(process.execPath, [
      '-e',
      `const wire = require('rxwire'), inspector = require('rxwire/inspect').createInspector();
      const server = wire.acceptPipe({ name: 'a' }).pipe(inspector.attach(), wire.serve((session) => session)).subscribe();
      wire.connectPipe({ name: 'a' }).subscribe();
      process.stdin.resume();`,
    ]);
    const [url] = await program.printed(/http\S+/);
    const viewer = await viewerOf(url);
    const view = await viewer.view((await viewer.list()).rows[0].id);
    await fetch(url);
    await until(() => view.frames.length > 1);
    program.child.stdin.end();
    expect(await program.exited).toBe(0);
  });

  it('each worker of a cluster has a port of its own', async () => {
    const file = join(scratchFolder(), 'cluster.cjs');
    writeFileSync(
      file,
      `const cluster = require('node:cluster'), { createInspector } = require(${JSON.stringify(join(ROOT, 'dist/cjs/inspect.js'))});
      if (cluster.isWorker) createInspector({ quiet: true }).url.then((url) => process.send(new URL(url).port));
      else Promise.all([1, 2].map(() => new Promise((told) => cluster.fork().on('message', told))))
        .then((ports) => (console.log(new Set(ports).size), cluster.disconnect()));`,
    );
    expect(await run(process.execPath, [file])).toEqual({ code: 0, output: '2\n' });
  });

  it('a page that has been silent for a minute is dropped', async () => {
    const result = await measure(`
      const [realNow, realInterval] = [performance.now.bind(performance), setInterval];
      let ahead = 0, sweep;
      performance.now = () => realNow() + ahead;
      globalThis.setInterval = (task, ms) => (ms === 15_000 && (sweep = task), realInterval(task, ms));
      const page = new WebSocket(await inspector.url + 'live');
      await once(page, 'open');
      ahead = 30_000;
      sweep();
      page.send('["hello",1]');
      await once(page, 'message');
      ahead += 61_000;
      sweep();
      return { code: (await once(page, 'close'))[0] };`);
    expect(result).toEqual({ code: 1006 });
  });

  it('its page is in a bundle of the ES modules', async () => {
    const outfile = join(scratchFolder(), 'bundle.cjs');
    const contents = `import { createInspector } from 'rxwire/inspect';
      createInspector({ quiet: true }).url.then((url) => fetch(url + 'main.js')).then((page) => page.text()).then((text) => console.log(text.length > 10_000));`;
    const { metafile } = buildSync({
      stdin: { contents, resolveDir: ROOT },
      tsconfigRaw: '{}',
      bundle: true,
      platform: 'node',
      conditions: ['module'],
      outfile,
      metafile: true,
    });
    expect(Object.keys(metafile.inputs)).toContain('dist/esm/inspect/built-page.js');
    expect(await run(process.execPath, [outfile])).toEqual({ code: 0, output: 'true\n' });
  });
});

describe('in Chromium', () => {
  async function open(url, viewport = { width: 1280, height: 900 }) {
    const page = await (await launchBrowser()).newPage({ viewport });
    const problems = [];
    page.on('pageerror', (error) => problems.push(error));
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
    await page.goto(url);
    await page.locator('#link.up').waitFor();
    return { page, problems };
  }

  it.each([1280, 360])(
    'at %i pixels, it marks the holder, shows hostile text as text, and saves the capture',
    async (width) => {
      const hostile = '<img src=x onerror=alert(1)>\u202e';
      const protocol = pipe(
        ndjson(),
        named(
          'store',
          respond((message) => (message.stall ? never() : message)),
        ),
      );
      const { url, port, service } = await inspected(protocol);
      const { page, problems } = await open(url, { width, height: 900 });
      const fits = () => page.evaluate(() => globalThis.document.documentElement.scrollWidth <= globalThis.innerWidth);
      const peer = await dial(port);
      peer.socket.write(`${JSON.stringify({ [hostile]: hostile.repeat(50) })}\r\n{"stall":true}\n`);
      await page.locator('tbody .badge', { hasText: 'store (respond)' }).waitFor();
      expect(await fits()).toBe(true);
      await page.locator('tbody .text').click();
      await page.locator('.holding[data-name="store (respond)"]').waitFor();
      expect(await page.locator('#lanes div').allTextContents()).toEqual(['tcp', 'lines', 'json', 'store (respond)']);
      await page.locator('.column.up .marble.value').first().click();
      expect(await page.locator('#detail pre').allTextContents()).toEqual([
        expect.stringMatching(/^0000 {2}7b 22 3c 69 .* \{"<img s/),
        expect.stringContaining('{"<img src=x onerror=alert(1)>\\u{202e}"'),
        expect.stringContaining("'<img src=x onerror=alert(1)>\\u{202e}'"),
      ]);
      await page.keyboard.press('ArrowRight');
      await page.locator('#detail', { hasText: 'Written at' }).waitFor();

      const [download] = await Promise.all([page.waitForEvent('download'), page.getByText('Save capture').click()]);
      expect(download.suggestedFilename()).toBe(`session-${service.channels[0].id}.pcapng`);
      expect(readFileSync(await download.path()).includes('{"stall":true}')).toBe(true);

      service.channels[0].abort(Object.assign(new Error(hostile.repeat(50)), { code: hostile }));
      await page.locator('.notice.failed', { hasText: '<img src=x' }).waitFor();
      expect(await fits()).toBe(true);
      await page.getByLabel('All sessions').click();
      await page.locator('.closes', { hasText: '<img src=x' }).waitFor();
      expect(await page.evaluate(() => globalThis.document.body.textContent)).not.toContain('\u202e');
      expect([await page.locator('img').count(), await fits(), problems]).toEqual([0, true, []]);
    },
  );

  it('a paused diagram scrolls back to its first marble, and resumes at its newest', async () => {
    const { url, port } = await inspected(lines());
    const { page } = await open(url, { width: 600, height: 900 });
    const peer = await dial(port);
    peer.socket.write(Array.from({ length: 40 }, (_, i) => `line ${i}\n`).join(''));
    await page.locator('tbody a').click();
    await page.locator('.marble.text').nth(39).waitFor();
    await page.locator('.marble.text').first().click();
    expect(await page.locator('#detail .text pre').textContent()).toBe('line 0');
    peer.socket.write('newest\n');
    await page.locator('[data-name="lines"]', { hasText: '41 out' }).waitFor();
    expect(await page.locator('.marble.text').count()).toBe(40);
    await page.getByRole('button', { name: 'Resume' }).click();
    await page.locator('#detail .text', { hasText: 'newest' }).waitFor();
  });

  it('shows an operator beyond the stages as the holder, an unknown id, and an inspector that has closed', async () => {
    const { url, port, inspector } = await inspected(pipe(lines(), messages(), named('db', concatMap(never))));
    (await dial(port)).socket.write('a\nb\n');
    const { page } = await open(url);
    await page.locator('tbody a').click();
    await page.locator('.outside', { hasText: 'db (concatMap)' }).waitFor();
    await page.goto(`${url}#999999`);
    await page.getByText('No attached session has this id').waitFor();
    await inspector.close();
    await page.getByRole('alert').getByText('does not answer').waitFor();
  });

  it('sorts, filters and pages through 10,000 sessions', async () => {
    const channels = [];
    const noted = map((event) => (event.type === 'created' && channels.push(event.channel), event));
    const { url } = await inspected(noted, {}, (more) => acceptPipe({ name: 'many', ...more }));
    for (let i = 0; i < 10_000; i++) connectPipe({ name: 'many' }).subscribe({ error: () => undefined });
    await until(() => channels.length === 10_000);
    channels[7777].hold('reads', 'the needle');
    const { page, problems } = await open(url);
    const firstIs = (index) => page.locator(`tbody tr:first-child[data-id="${channels[index].id}"]`).waitFor();
    await page.getByText('1–100 of 10,000').waitFor();
    expect(await page.locator('tbody tr').count()).toBe(100);
    await page.getByLabel('Next page').click();
    await firstIs(100);
    await page.getByRole('button', { name: 'Id' }).click();
    await firstIs(9999);
    await page.getByRole('button', { name: 'Held by' }).click();
    await firstIs(7777);
    await page.getByLabel('Filter').fill(`#${channels[42].id}`);
    await firstIs(42);
    await page.getByLabel('Filter').fill(' NEEDLE devices');
    await firstIs(7777);
    expect([await page.textContent('#range'), problems]).toEqual(['1–1 of 1', []]);
  });
});
