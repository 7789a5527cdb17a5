import { once } from 'node:events';
import { lastValueFrom, pipe, tap } from 'rxjs';
import { lines, reconnect, respond, silenceDelimited, slip, transmit } from 'rxwire';
import { secure } from 'rxwire/node';
import { connectSerial } from 'rxwire/serial';
import { SerialPort, SlipDecoder, SlipEncoder } from 'serialport';
import { modbusRtuServer } from '../../examples/modbus/protocol';
import { cable } from '../support/cable';
import { ca, localhost } from '../support/certificates';
import { describeEveryLink } from '../support/contract';
import { afterTest, coded, hex, record, turns, until } from '../support/harness';
import { run, start } from '../support/processes';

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

describe('with software flow control', () => {
  async function stopped() {
    const { paths } = await cable();
    const [device, ours] = [await opened(port(paths[0])), await opened(port(paths[1], { flowControl: 'software' }))];
    device.channel.write('\x13a');
    await until(() => ours.text === 'a');
    ours.channel.write('command');
    // Long enough for the write to fail on a thread of the pool, and to wait for the line.
    for (const text of ['ab', 'abb', 'abbb']) {
      device.channel.write('b');
      await until(() => ours.text === text);
    }
    return { device, ours };
  }

  it('reads go on during XOFF, and the write leaves at XON', async () => {
    const { device } = await stopped();
    expect(device.text).toBe('');
    device.channel.write('\x11');
    await until(() => device.text === 'command');
  });

  it('the poller rests during a read hold', async () => {
    const { device, ours } = await stopped();
    const release = ours.channel.hold('reads');
    device.channel.write('\x11c');
    await until(() => device.text === 'command' && ours.channel.stats.bytesRead === 5);
    device.channel.write('d');
    const immediates = jest.spyOn(globalThis, 'setImmediate');
    afterTest(() => immediates.mockRestore());
    await turns(2000);
    expect(immediates.mock.calls.length).toBeLessThan(2100);
    release();
    await until(() => ours.text === 'abbbcd');
  });
});

it('reads in a process that nothing else wakes', async () => {
  const { paths } = await cable();
  const device = await opened(port(paths[0]).pipe(lines()));
  const script = `require('rxwire/serial').connectSerial({ path: process.argv[1], baudRate: 9600, writeTimeoutMs: Infinity })
    .subscribe(({ type, message }) => console.log(message ? Buffer.from(message).toString() : type))`;
  const quiet = start(process.execPath, ['-e', script, paths[1]]);
  await quiet.printed(/opened/);
  for (const word of ['one', 'two', 'three']) {
    device.channel.write(word);
    await until(() => quiet.output.includes(word), 5000);
  }
});

it("speaks SLIP with serialport's parser", async () => {
  const { paths } = await cable();
  const theirs = new SerialPort({ path: paths[0], baudRate: 115_200 });
  await once(theirs, 'open');
  // Its poller needs the process to be woken, which `until` does.
  afterTest(() => new Promise((resolve) => theirs.close(resolve)));
  await opened(
    port(paths[1]).pipe(
      slip(),
      respond((frame) => frame.toReversed()),
    ),
  );
  const [encoder, replies] = [new SlipEncoder(), []];
  encoder
    .pipe(theirs)
    .pipe(new SlipDecoder())
    .on('data', (frame) => replies.push(hex(frame)));
  const frames = [Buffer.from([...Array(256).keys()]), Buffer.of(0xc0), Buffer.of(0xdb, 0xdc, 0xdd, 0xdb)];
  for (const frame of frames) encoder.write(frame);
  await until(() => replies.length === 3);
  expect(replies).toEqual(frames.map((frame) => hex(frame.toReversed())));
});

it('the Modbus example answers mbpoll in RTU', async () => {
  const { paths } = await cable();
  await opened(port(paths[0]).pipe(modbusRtuServer(7, new Uint16Array(10))));
  const mbpoll = (options, ...values) =>
    run('mbpoll', ['-m', 'rtu', '-b', 115_200, '-P', 'none', '-a', 7, '-1', ...options, paths[1], ...values]);
  expect((await mbpoll(['-r', 2], 300, 4000)).output).toMatch(/Written 2 references/);
  expect((await mbpoll(['-r', 1, '-c', 3])).output).toMatch(/\[1\]:\s+0\s+\[2\]:\s+300\s+\[3\]:\s+4000/);
  expect((await mbpoll(['-r', 11])).output).toMatch(/Illegal data address/);
});
