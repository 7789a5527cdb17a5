import { closeSync, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { decode, encode } from '@msgpack/msgpack';
import { buildSync } from 'esbuild';
import { closeWebSocket, respond } from 'rxwire';
import { gateway, routeBuilder } from 'rxwire/gateway';
import { acceptWebSocket } from 'rxwire/node';
import { z } from 'zod';
import { openPage } from '../support/browser';
import { listen, scratchFolder, until } from '../support/harness';
import { ROOT } from '../support/processes';

jest.setTimeout(120_000);

const EVERYTHING = "export * from 'rxwire';";
const route = routeBuilder();
const serveOn = (server, routes, options = {}) => listen(gateway(routes, options), { server }, acceptWebSocket);

it("connectWebSocket runs on a browser's own WebSocket", async () => {
  const { page, server } = await openPage(EVERYTHING);
  const echo = respond((message, channel) =>
    message === 'bye' ? closeWebSocket(channel, { code: 4001, reason: 'done' }) : message,
  );
  await listen(echo, { server, protocols: ['v1'] }, acceptWebSocket);
  const events = await page.evaluate(`new Promise((resolve, reject) => {
    const seen = [];
    app.connectWebSocket({ url: '/', protocols: ['v1'] }).pipe(app.transmit(['é', new Uint8Array(3e6), 'bye'])).subscribe({
      next: ({ type, message, code, reason, channel }) => type === 'writabilityChanged' || seen.push(message?.length ?? (code ? code + reason : type === 'opened' ? channel.attributes.get(app.WEB_SOCKET).protocol : type)),
      error: reject,
      complete: () => resolve(seen),
    });
  })`);
  expect(events).toEqual(['created', 'v1', 1, 3e6, 'inputClosed', '4001done']);
});

it('a browser stays through a hold of several ping timeouts', async () => {
  const { page, server } = await openPage('');
  const slow = respond((message) => new Promise((resolve) => setTimeout(resolve, message === 'a' ? 1500 : 0, message)));
  await listen(slow, { server, pingIntervalMs: 100, pingTimeoutMs: 400 }, acceptWebSocket);
  const replies = await page.evaluate(`new Promise((resolve) => {
    const [socket, replies] = [new WebSocket('/'), []];
    socket.onopen = () => ['a', 'b', 'c'].forEach((message) => socket.send(message));
    socket.onmessage = ({ data }) => replies.push(data) === 3 && resolve(replies);
    socket.onclose = ({ code }) => resolve(code);
  })`);
  expect(replies).toEqual(['a', 'b', 'c']);
});

/** The resident memory of the processes that draw pages, in MiB. */
async function rendererMemory(page) {
  const { processInfo } = await (
    await page.context().browser().newBrowserCDPSession()
  ).send('SystemInfo.getProcessInfo');
  const renderers = processInfo.filter(({ type }) => type === 'renderer');
  return () =>
    renderers.reduce(
      (sum, { id }) => sum + /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${id}/status`, 'utf8'))[1] / 1024,
      0,
    );
}

it('a File of 1 GB goes into a slow handler in constant memory, and a second is cancelled', async () => {
  const [SIZE, MiB] = [1e9, 2 ** 20];
  const path = join(scratchFolder(), 'sparse');
  const file = openSync(path, 'w');
  ftruncateSync(file, SIZE);
  writeSync(file, 'end', SIZE - 3);
  closeSync(file);
  const { page, server, script } = await openPage(EVERYTHING);
  const memory = await rendererMemory(page);
  const [ahead, resident, signals] = [[], [], []];
  const store = route.upload({
    async handle(_, { body, channel, signal }) {
      signals.push(signal);
      let [size, tail] = [0, ''];
      for await (const chunk of body) {
        size += chunk.length;
        tail = (tail + Buffer.from(chunk.subarray(-3))).slice(-3);
        if (size % (16 * MiB) >= chunk.length) continue;
        await new Promise((resolve) => setTimeout(resolve, 50));
        ahead.push(channel.stats.bytesRead - size * 1.001);
        resident.push(memory());
      }
      return [size, tail];
    },
  });
  await serveOn(server, { store });
  await page.setContent('<input type="file">');
  await page.setInputFiles('input', path);
  // The driver copies every WebSocket frame of a page, at a tenth of the speed. It does not see into a shared worker.
  const inWorker = `${script}
    const client = app.connectGateway(app.connectWebSocket({ url: 'ws://127.0.0.1:${server.address().port}' }));
    onconnect = ({ ports: [port] }) => (port.onmessage = async ({ data: [body, stopAt] }) => {
      const stop = new AbortController();
      let last;
      const onProgress = (step) => (last = step).sent > stopAt && stop.abort();
      port.postMessage([await app.upload(client, 'store', { body, signal: stop.signal, onProgress }).catch(({ name }) => name), last]);
    });`;
  await page.evaluate(
    `void (globalThis.worker = new SharedWorker(URL.createObjectURL(new Blob([${JSON.stringify(inWorker)}]))))`,
  );
  const send = (stopAt) =>
    page.evaluate(`new Promise((resolve) => {
      worker.port.onmessage = ({ data }) => resolve(data);
      worker.port.postMessage([document.querySelector('input').files[0], ${stopAt}]);
    })`);

  expect(await send(Infinity)).toEqual([[SIZE, 'end'], { sent: SIZE, total: SIZE }]);
  expect(Math.max(...ahead)).toBeLessThan(1.1 * MiB);
  expect(Math.max(...resident) - resident[0]).toBeLessThan(200);
  expect((await send(5e6))[0]).toBe('AbortError');
  await until(() => signals[1].aborted);
});

describe('a client that is waiting to retry dials at once', () => {
  async function waiting() {
    const { page, server } = await openPage(EVERYTHING);
    const node = await serveOn(server, {});
    await page.evaluate(
      `app.connectGateway(app.connectWebSocket({ url: '/' }), { minDelayMs: 1e6 }).states.subscribe(({ state }) => (globalThis.state = state)), 0`,
    );
    await page.waitForFunction("state === 'up'");
    node.sessions[0].channel.abort();
    await page.waitForFunction("state === 'retrying'");
    return { page, node };
  }

  it('when the browser comes online', async () => {
    const { page, node } = await waiting();
    await page.context().setOffline(true);
    await page.waitForFunction('!navigator.onLine');
    await page.context().setOffline(false);
    await page.waitForFunction("state === 'up'");
    expect(node.sessions).toHaveLength(2);
  });

  // A headless page is never hidden, so the event is made by hand.
  it('when its tab is shown, and not when it is hidden', async () => {
    const { page, node } = await waiting();
    const change = (hidden) =>
      page.evaluate(
        `Object.defineProperty(document, 'hidden', { value: ${hidden}, configurable: true }).dispatchEvent(new Event('visibilitychange', { bubbles: true })), state`,
      );
    expect([await change(true), await change(false)]).toEqual(['retrying', 'connecting']);
    await page.waitForFunction("state === 'up'");
    expect([await change(false), node.sessions.length]).toEqual(['up', 2]);
  });
});

it('rich values cross to a page and back, with superjson and with MessagePack', async () => {
  const { outputFiles } = buildSync({
    stdin: { contents: "export * from 'superjson';", resolveDir: ROOT },
    bundle: true,
    format: 'cjs',
    write: false,
  });
  const superjson = { exports: {} };
  new Function('module', outputFiles[0].text)(superjson);
  const { page, server } = await openPage(
    `${EVERYTHING} export { stringify, parse } from 'superjson'; export { encode, decode } from '@msgpack/msgpack';`,
  );
  const seen = [];
  const routes = { echo: route.call({ input: z.any(), handle: (value) => (seen.push(value), value) }) };
  for (const serializer of [
    { name: 'superjson', encode: superjson.exports.stringify, decode: superjson.exports.parse },
    { name: 'msgpack', encode, decode },
  ])
    await listen(gateway(routes, { serializer }), { server, path: `/${serializer.name}` }, acceptWebSocket);
  const echoed = await page.evaluate(`{
    const echo = (name, encode, decode, value) => app.connectGateway(app.connectWebSocket({ url: '/' + name }), { serializer: { name, encode, decode } }).call('echo', value);
    echo('superjson', app.stringify, app.parse, new Map([[2n ** 70n, new Date(5)]])).then(async (map) => {
      const { at, bytes } = await echo('msgpack', app.encode, app.decode, { at: new Date(7), bytes: Uint8Array.of(0, 255) });
      return [map.get(2n ** 70n).getTime(), at.getTime(), bytes instanceof Uint8Array && [...bytes]];
    });
  }`);
  expect([echoed, seen[0].get(2n ** 70n).getTime(), [...seen[1].bytes]]).toEqual([[5, 7, [0, 255]], 5, [0, 255]]);
});
