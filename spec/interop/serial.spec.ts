import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { lastValueFrom, pipe, tap } from 'rxjs';
import { lines, reconnect, respond, silenceDelimited, transmit } from 'rxwire';
import { secure } from 'rxwire/node';
import { connectSerial } from 'rxwire/serial';
import { ca, localhost } from '../support/certificates';
import { describeEveryLink } from '../support/contract';
import { coded, record, scratchFolder, until } from '../support/harness';
import { run, start } from '../support/processes';

/** Two pseudo-terminals, joined by socat. */
async function cable(folder = scratchFolder()) {
  const paths = ['a', 'b'].map((name) => join(folder, name));
  const socat = start(
    'socat',
    paths.map((path) => `pty,raw,echo=0,link=${path}`),
  );
  await until(() => paths.every(existsSync));
  return { folder, socat, paths };
}
const port = (path, options = {}) => connectSerial({ path, baudRate: 115_200, ...options });

async function opened(session) {
  const log = record(session);
  await log.event('opened');
  return log;
}

describeEveryLink('serial', async (serverFilter, clientFilter, options) => {
  const { paths } = await cable();
  const server = await opened(port(paths[0]).pipe(serverFilter));
  return { server, client: await opened(port(paths[1], options).pipe(clientFilter)) };
});

it('applies its line settings', async () => {
  const { paths } = await cable();
  await opened(port(paths[0], { baudRate: 9600, stopBits: 2, parity: 'odd', flowControl: 'hardware' }));
  await opened(port(paths[1], { flowControl: 'software' }));
  const [first, second] = await Promise.all(paths.map(async (path) => (await run('stty', ['-a', '-F', path])).output));
  for (const setting of [/speed 9600/, /\scstopb/, /\sparodd/, /\scrtscts/, /-ixon/]) expect(first).toMatch(setting);
  expect(second).toMatch(/\sixon ixoff/);
});

it('carries TLS', async () => {
  const { paths } = await cable();
  let listening = false;
  const echo = pipe(
    secure({ ...localhost, role: 'server' }),
    lines(),
    respond((line) => `+${line}`),
  );
  record(
    port(paths[0]).pipe(
      tap(({ type }) => (listening ||= type === 'opened')),
      echo,
    ),
  );
  await until(() => listening);
  expect(await record(port(paths[1]).pipe(secure({ ca }), lines(), transmit(['hi']))).received(1)).toEqual(['+hi']);
});

it('tells frames apart by silence', async () => {
  const { paths } = await cable();
  const receiver = await opened(port(paths[0]).pipe(silenceDelimited({ silenceMs: 100 })));
  record(port(paths[1]).pipe(silenceDelimited({ silenceMs: 200 }), transmit(['one', 'two'])));
  expect((await receiver.received(2)).map((frame) => Buffer.from(frame).toString())).toEqual(['one', 'two']);
});

it('notices a device that vanishes mid-frame, and forgets the fragment when it returns', async () => {
  const { folder, paths, socat } = await cable();
  const reader = await opened(port(paths[0]).pipe(lines(), reconnect({ minDelayMs: 10, maxDelayMs: 20 })));
  record(port(paths[1]).pipe(transmit(['whole\nfrag'])));
  await until(() => reader.channel.stats.bytesRead === 10);
  await socat.kill('SIGTERM');
  expect((await reader.event('closed')).error).toEqual(coded('DEVICE_LOST'));
  await cable(folder);
  await until(() => reader.all('opened').length === 2);
  record(port(paths[1]).pipe(transmit(['new\n'])));
  expect(await reader.received(2)).toEqual(['whole', 'new']);
});

it('can be opened again at once, and names a port that cannot be opened', async () => {
  const { paths } = await cable();
  for (const how of ['abort', 'close', 'close', 'abort']) (await opened(port(paths[0]))).channel[how]();
  await expect(lastValueFrom(port(`${paths[0]}-missing`))).rejects.toEqual(coded('DEVICE_UNAVAILABLE', /missing/));
});
